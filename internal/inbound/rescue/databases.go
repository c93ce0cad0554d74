package rescue

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
)

// DatabasesKey is the Redis key of the list of databases. The value is a plain string, so that the list needs no
// further permission in Redis.
const DatabasesKey = "allscale:{rescue}:databases"

var errContended = errors.New("other receivers keep changing the list of databases")

// Ownership says which streams are one database's, and which are others'.
type Ownership struct {
	// Own are this database's streams. New entries go to the first.
	Own []string
	// Others are the remaining streams, each with its database.
	Others map[string]string
	// Owner is the database of the main stream.
	Owner     string
	HighWater store.Marks
}

// Guest reports whether the main stream belongs to another database.
func (s Ownership) Guest() bool { return s.Own[0] != mainStream }

// Explain tells an operator why the main stream is left alone when Guest is true, and what can be done.
func (s Ownership) Explain() string {
	return fmt.Sprintf("this Redis's rescue stream belongs to another database (%s), so it is left alone and this one has a stream of its own: "+
		"give each deployment its own Redis database, or run `receiver take-over` if this database replaces that one", s.Owner)
}

// Databases is Redis's list of the databases whose receivers share it, as one of those databases sees it.
// The list says which streams belong to each, so that no payment is drained into another database. It
// also keeps the highest seq that each has had, so that a database that went back is noticed.
type Databases struct {
	client  redis.UniversalClient
	timeout time.Duration
	db      *monitor.Monitor

	mu       sync.Mutex
	enrolled string // the database that this process last saved in the list
}

// NewDatabases returns the list as db's database sees it. It also registers a Sync to run before anything is recorded
// in that database.
func NewDatabases(client redis.UniversalClient, timeout time.Duration, db *monitor.Monitor) *Databases {
	d := &Databases{client: client, timeout: timeout, db: db}
	db.BeforeRecording = append(db.BeforeRecording, func(ctx context.Context) error {
		_, _ = d.Sync(ctx) // a failure in Redis must not keep webhooks from being recorded
		return nil
	})
	return d
}

// Sync saves in the list what this process knows of its database, passes the list's highest seq to the monitor, and
// returns the ownership. It succeeds whenever the list can be read, even if Redis takes no writes.
func (d *Databases) Sync(ctx context.Context) (Ownership, error) {
	ownership, err := d.update(ctx, func(list, string) {})
	if ownership.Own != nil {
		d.db.Remember(ownership.HighWater)
		return ownership, nil
	}
	return ownership, err
}

// Look returns the ownership that Sync would, and changes nothing.
func (d *Databases) Look(ctx context.Context) (Ownership, error) {
	_, l, status, err := d.read(ctx)
	return l.ownership(status.Identity), err
}

// TakeOver makes this database the replacement of the database from, or of the main stream's owner if from is empty. It
// returns the database that was replaced, or "" if there was none.
func (d *Databases) TakeOver(ctx context.Context, from string) (replaced string, err error) {
	var known bool
	_, err = d.update(ctx, func(l list, instance string) {
		replaced = cmp.Or(from, l.lastSuccessor(l.Streams[mainStream]))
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

func (d *Databases) read(ctx context.Context) (stored string, l list, status monitor.Status, err error) {
	stored, err = d.client.Get(ctx, DatabasesKey).Result()
	if errors.Is(err, redis.Nil) {
		err = nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	l = decode(stored)
	status = d.db.Status()
	// The address is hashed, so that the list does not reveal where the database is.
	address := sha256.Sum256([]byte(status.Address))
	status.Address = hex.EncodeToString(address[:8])
	if status.Instance != "" {
		former := d.enrolled
		if former == status.Instance {
			former = ""
		}
		l.enrol(status, d.db.Seen(), former)
	}
	return stored, l, status, err
}

var replaceIfUnchanged = redis.NewScript(`
	if (redis.call("GET", KEYS[1]) or "") ~= ARGV[1] then return 0 end
	redis.call("SET", KEYS[1], ARGV[2])
	return 1`)

// update applies change to the list and saves it, and tries again if another receiver saved first. It returns an
// Ownership whenever the list could be read, even with an error.
func (d *Databases) update(ctx context.Context, change func(l list, instance string)) (ownership Ownership, err error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	for range 5 {
		stored, l, status, err := d.read(ctx)
		if err != nil {
			return Ownership{}, err
		}
		if status.Instance == "" {
			return l.ownership(status.Identity), nil
		}
		change(l, status.Instance)
		ownership = l.ownership(status.Identity)
		text, err := json.Marshal(l)
		saved := string(text) == stored
		if err == nil && !saved {
			saved, err = replaceIfUnchanged.Run(ctx, d.client, []string{DatabasesKey}, stored, text).Bool()
		}
		if saved && status.Current {
			d.mu.Lock()
			d.enrolled = status.Instance
			d.mu.Unlock()
		}
		if saved || err != nil {
			return ownership, err
		}
	}
	return ownership, errContended
}
