// Package roster is Redis's list of the databases whose receivers share it. For
// each it keeps which rescue streams are its own, so that no payment is drained
// into another, and the highest seq that it had, so that going back is noticed.
package roster

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/base/patience"
	"github.com/allscalereceiver/allscale-receiver/internal/base/redisconn"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
)

// Key holds the list. It is a plain string, so that it needs no further right in Redis.
const Key = "allscale:{rescue}:databases"

var errContended = errors.New("other receivers keep changing the list of databases")

// Standing is one database's place on the list.
type Standing struct {
	// Own are its streams. New entries go to the first.
	Own []string
	// Others are the remaining streams, each with its database.
	Others map[string]string
	// Owner is the database of the main stream.
	Owner      string
	Remembered store.Marks
}

// Guest is true if the main stream is another database's.
func (s Standing) Guest() bool { return s.Own[0] != MainStream }

// Explain says why a guest leaves the main stream alone, and what can be done.
func (s Standing) Explain() string {
	return fmt.Sprintf("this Redis's rescue stream belongs to another database (%s), so it is left alone and this one has a stream of its own: "+
		"give each deployment its own Redis database, or run `receiver take-over` if this database replaces that one", s.Owner)
}

// Roster is the list, as the receivers of one database see it.
type Roster struct {
	client redis.UniversalClient
	db     *monitor.Monitor

	mu       sync.Mutex
	enrolled string // the instance last written down
}

// New returns the roster of db, and has db consult it before it records anything.
func New(client redis.UniversalClient, db *monitor.Monitor) *Roster {
	r := &Roster{client: client, db: db}
	db.BeforeRecording = append(db.BeforeRecording, func(ctx context.Context) error {
		_, _ = r.Attend(ctx) // a webhook does not wait for Redis
		return nil
	})
	return r
}

// Attend writes down what this process knows of its database, and teaches it
// what the others knew. A Redis that takes no writes is still read.
func (r *Roster) Attend(ctx context.Context) (Standing, error) {
	standing, err := r.update(ctx, func(list, string) {})
	if standing.Own != nil {
		r.db.Remember(standing.Remembered)
		return standing, nil
	}
	return standing, err
}

// Look says what Attend would, and changes nothing.
func (r *Roster) Look(ctx context.Context) (Standing, error) {
	_, l, status, err := r.read(ctx)
	return l.standing(status.Identity), err
}

// TakeOver makes this database the replacement of another: by default, of the
// main stream's. It returns which that was, or "" if there was none.
func (r *Roster) TakeOver(ctx context.Context, from string) (replaced string, err error) {
	var known bool
	_, err = r.update(ctx, func(l list, instance string) {
		replaced = cmp.Or(from, l.heir(l.Streams[MainStream]))
		_, known = l.Databases[replaced]
		if known {
			l.takeOver(replaced, instance)
		}
		if replaced == instance {
			replaced = ""
		}
	})
	if err == nil && !known {
		err = fmt.Errorf("this Redis knows no database %q", replaced)
	}
	return replaced, err
}

func (r *Roster) read(ctx context.Context) (stored string, l list, status monitor.Status, err error) {
	stored, err = r.client.Get(ctx, Key).Result()
	if errors.Is(err, redis.Nil) {
		err = nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	l = decode(stored)
	status = r.db.Status()
	// The list need not say where the database is.
	address := sha256.Sum256([]byte(status.Address))
	status.Address = hex.EncodeToString(address[:8])
	if status.Instance != "" {
		former := r.enrolled
		if former == status.Instance {
			former = ""
		}
		l.enrol(status, r.db.Seen(), former)
	}
	return stored, l, status, err
}

var replaceIfUnchanged = redis.NewScript(`
	if (redis.call("GET", KEYS[1]) or "") ~= ARGV[1] then return 0 end
	redis.call("SET", KEYS[1], ARGV[2])
	return 1`)

// update gives a standing whenever the list could be read, even with an error.
func (r *Roster) update(ctx context.Context, change func(l list, instance string)) (standing Standing, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience.Of(redisconn.Timeout))
	defer cancel()
	for range 5 {
		stored, l, status, err := r.read(ctx)
		if err != nil {
			return Standing{}, err
		}
		if status.Instance == "" {
			return l.standing(status.Identity), nil
		}
		change(l, status.Instance)
		standing = l.standing(status.Identity)
		text, err := json.Marshal(l)
		saved := string(text) == stored
		if err == nil && !saved {
			saved, err = replaceIfUnchanged.Run(ctx, r.client, []string{Key}, stored, text).Bool()
		}
		if saved && status.Current {
			r.mu.Lock()
			r.enrolled = status.Instance
			r.mu.Unlock()
		}
		if saved || err != nil {
			return standing, err
		}
	}
	return standing, errContended
}
