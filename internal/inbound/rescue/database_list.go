package rescue

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
)

// mainStream is the name of the stream that belongs to the first database.
// Any other is named after the database for which it was made.
const mainStream = ""

// list is a stored format, as JSON. Databases are known by their Instance.
type list struct {
	Databases map[string]database `json:"databases"`
	// Streams gives each stream's database.
	Streams map[string]string `json:"streams"`
	// Addresses serve a replica that starts while its database is away.
	Addresses map[string]string `json:"addresses"`
}

type database struct {
	Lineage string      `json:"lineage"`
	Seen    store.Marks `json:"seen"`
	// Successor has taken this one's place, until this one is reached again.
	Successor string `json:"successor,omitempty"`
}

// decode starts afresh on what it cannot read.
func decode(text string) list {
	var stored list
	_ = json.Unmarshal([]byte(text), &stored)
	l := list{Databases: map[string]database{}, Streams: map[string]string{}, Addresses: map[string]string{}}
	maps.Copy(l.Databases, stored.Databases)
	maps.Copy(l.Streams, stored.Streams)
	maps.Copy(l.Addresses, stored.Addresses)
	maps.DeleteFunc(l.Databases, func(_ string, d database) bool { return max(d.Seen.Payment, d.Seen.Payout) > store.MaxMark })
	return l
}

// lastSuccessor follows a database's successors to the last.
func (l list) lastSuccessor(instance string) string {
	for range l.Databases { // bounded, whatever was stored
		instance = cmp.Or(l.Databases[instance].Successor, instance)
	}
	return instance
}

// enrol notes a database. former is the one that the same process reached before it, if any.
func (l list) enrol(status monitor.Status, seen store.Marks, former string) {
	me, known := l.Databases[status.Instance]
	if !known {
		former = cmp.Or(former, l.Addresses[status.Address])
		// Readers of the original may now be reading this copy.
		for _, other := range l.Databases {
			if other.Lineage == status.Lineage {
				seen = seen.Max(other.Seen)
			}
		}
	}
	me.Lineage = status.Lineage
	me.Seen = me.Seen.Max(seen)
	if status.Current {
		me.Successor = ""
	}
	l.Databases[status.Instance] = me
	if former != "" && status.Current {
		l.succeed(l.lastSuccessor(former), status.Instance)
	}

	current := l.lastSuccessor(status.Instance)
	if l.Streams[mainStream] == "" {
		l.Streams[mainStream] = current
	}
	owner := l.lastSuccessor(l.Streams[mainStream])
	if owner != current {
		l.Streams[current] = current
	}
	// Two databases may have one address, each behind its own local proxy.
	if l.lastSuccessor(l.Addresses[status.Address]) != owner {
		l.Addresses[status.Address] = current
	}
}

func (l list) succeed(old, instance string) {
	if old == instance {
		return
	}
	predecessor := l.Databases[old]
	me := l.Databases[instance]
	predecessor.Successor = instance
	me.Seen = me.Seen.Max(predecessor.Seen)
	l.Databases[old] = predecessor
	l.Databases[instance] = me
}

// takeOver lasts even if the old database is reached again.
func (l list) takeOver(old, instance string) {
	for stream, owner := range l.Streams {
		if l.lastSuccessor(owner) == old {
			l.Streams[stream] = instance
		}
	}
	l.succeed(old, instance)
}

func (l list) ownership(id monitor.Identity) Ownership {
	owner := l.lastSuccessor(l.Streams[mainStream])
	me := l.lastSuccessor(cmp.Or(id.Instance, l.Addresses[id.Address], owner))
	s := Ownership{Owner: owner, Remembered: l.Databases[id.Instance].Seen, Others: map[string]string{}}
	s.Own = []string{me}
	if me == owner {
		s.Own = []string{mainStream}
	}
	for _, stream := range slices.Sorted(maps.Keys(l.Streams)) {
		if holder := l.lastSuccessor(l.Streams[stream]); holder != me {
			s.Others[stream] = holder
		} else if stream != s.Own[0] {
			s.Own = append(s.Own, stream)
		}
	}
	return s
}
