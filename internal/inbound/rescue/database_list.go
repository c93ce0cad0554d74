package rescue

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
)

// mainStream is the name of the stream that belongs to the first database to use this Redis. Every other stream is
// named after the database for which it was made.
const mainStream = ""

// list is the list of databases, as stored in JSON under DatabasesKey. A database is identified by its
// monitor.Identity.Instance.
type list struct {
	Databases map[string]database `json:"databases"`
	// Streams maps each stream's name to the database that owns the stream.
	Streams map[string]string `json:"streams"`
	// Addresses maps a hashed address to the database found there. It lets a replica that starts while its database is
	// down find the right stream.
	Addresses map[string]string `json:"addresses"`
}

type database struct {
	Lineage string      `json:"lineage"`
	Seen    store.Marks `json:"seen"`
	// Successor is the database that has replaced this database. It is cleared if this database is reached again.
	Successor string `json:"successor,omitempty"`
}

// decode parses a stored list. Whatever cannot be read starts out empty.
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
	for range l.Databases { // bounded, in case the stored successors form a cycle
		instance = cmp.Or(l.Databases[instance].Successor, instance)
	}
	return instance
}

// enrol adds a database to the list, or updates its entry. former is the database, if any, that this process was
// connected to before, and that the enrolled database therefore replaces.
func (l list) enrol(status monitor.Status, seen store.Marks, former string) {
	me, known := l.Databases[status.Instance]
	if !known {
		former = cmp.Or(former, l.Addresses[status.Address])
		// A copy inherits the highest seq seen in its lineage, since readers of the original may have moved to the
		// copy.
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
	// Two databases may have one address, each behind its own local proxy. The main stream's owner then keeps the
	// address.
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

// takeOver makes instance the successor of old, and reassigns old's streams to it. The streams stay reassigned even if
// old is reached again.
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
	s := Ownership{Owner: owner, HighWater: l.Databases[id.Instance].Seen, Others: map[string]string{}}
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
