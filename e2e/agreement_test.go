package e2e

// The sender must not act on what it knew a while ago, or on what only its own replica thinks.

import (
	"fmt"
	"net/http"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func (s *shop) listed(name, more string) string {
	return fmt.Sprintf("destinations: [{name: %s, url: %q, secret: %s, %s}]", name, s.URL, forwardSecret, more)
}

// withDestinations starts a replica that has a file of its own.
func (d deployment) withDestinations(file, content string) *receiver {
	d.t.Helper()
	d.write(file, content)
	return d.serve("DESTINATIONS_FILE=" + file)
}

func (d deployment) awaitSender() {
	d.t.Helper()
	d.pg.Await(d.t, "t", `SELECT bool_and(holder IS NOT NULL) FROM allscale.destinations`)
}

// stall makes the shop hold each request until the test lets it through.
func (s *shop) stall(refusal string) (turn chan<- int) {
	statuses := make(chan int)
	s.answers(func(_ event, w http.ResponseWriter, r *http.Request) int {
		select {
		case status := <-statuses:
			if status != http.StatusOK {
				http.Error(w, refusal, status)
				return 0
			}
			return status
		case <-r.Context().Done():
			return 0
		}
	})
	return statuses
}

// awaitSaves returns once the sender has had time to hear of all that is committed.
func (d deployment) awaitSaves() {
	d.t.Helper()
	for range 2 {
		d.pg.Await(d.t, "t", `SELECT held_until > $1::timestamptz FROM allscale.destinations`, d.pg.Text(d.t, `SELECT held_until::text FROM allscale.destinations`))
	}
}

func TestNoEventIsSkippedWhileReplicasDisagree(t *testing.T) {
	for _, last := range []string{"wide", "narrow"} {
		t.Run(last+" starts last", func(t *testing.T) {
			d := deploy(t)
			s := newShop(t)
			files := map[string]string{"wide": s.listed("shop", ""), "narrow": s.listed("shop", "order_prefix: A")}
			first := map[string]string{"wide": "narrow", "narrow": "wide"}[last]
			replicas := map[string]*receiver{first: d.withDestinations(first, files[first])}
			d.awaitSender()
			replicas[last] = d.withDestinations(last, files[last])
			d.pg.Await(t, "t", `SELECT (order_prefix = '') = $1 FROM allscale.destinations`, last == "wide")
			replicas[first].order("B1", "A1")
			d.pg.Await(t, "2", `SELECT cursor FROM allscale.destinations`)
			d.status(2, "Replicas disagree about the shop shop")

			replicas["narrow"].stop(syscall.SIGTERM)
			s.has("B1", "A1")
			d.status(0, "All is well")
		})
	}
}

func TestTheReplicaWithTheNewestSettingsSends(t *testing.T) {
	d := deploy(t)
	old := newShop(t)
	moved := newShop(t)
	r := d.withDestinations("old", old.listed("shop", ""))
	d.awaitSender()
	holder := d.pg.Text(t, `SELECT holder FROM allscale.destinations`)
	d.withDestinations("moved", moved.listed("shop", "order_prefix: A"))
	d.pg.Await(t, "t", `SELECT holder <> $1 FROM allscale.destinations`, holder)
	r.order("B1", "A1")
	moved.has("A1")
	require.Zero(t, old.asked())
}

func TestANarrowedFilterStopsWhatIsParked(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	s.answers(func(event, http.ResponseWriter, *http.Request) int { return http.StatusBadRequest })
	r := d.withDestinations("file", s.listed("shop", ""))
	r.order("B1", "A1")
	d.pg.Await(t, "2", `SELECT count(*) FROM allscale.parked_events`)
	d.write("file", s.listed("shop", "order_prefix: A"))
	d.awaitOutput("1 being retried, 1 dismissed", "forward", "status")
	s.answers(nil)
	d.ok("forward", "retry", "--all")
	s.has("A1")
	d.status(0, "All is well")

	d.write("file", s.listed("shop", ""))
	s.has("B1", "A1")
}

func TestADismissedEventIsNotSentFromMemory(t *testing.T) {
	s := newShop(t)
	d := deploy(t, append(s.settings(), "FORWARD_CONCURRENCY=1", "FORWARD_TIMEOUT=2m")...)
	d.fill(5)
	d.pg.Run(t, `INSERT INTO allscale.destinations (name, cursor, began_after) VALUES ('default', 5, 0);
		INSERT INTO allscale.parked_events (destination, seq, attempts, next_attempt_at, last_error) SELECT 'default', seq, 1, now(), '' FROM allscale.payments`)
	s.stall("")
	r := d.serve()
	testenv.Eventually(t, func(t require.TestingT) { require.Equal(t, 1, s.asked()) })

	d.ok("forward", "dismiss", "--all")
	d.awaitSaves()
	s.answers(nil)
	s.CloseClientConnections()
	r.order("later")
	s.has("later")
	require.Contains(t, d.ok("forward", "status"), "0 being retried, 5 dismissed")
}

func TestARenamedDestinationIsReportedUntilItIsRemoved(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	r := d.withDestinations("file", s.listed("old", ""))
	d.awaitSender()
	d.ok("forward", "pause")
	d.pg.Await(t, "t", `SELECT holder IS NULL FROM allscale.destinations`)
	r.order("a", "b")
	require.Contains(t, d.fails("forward", "remove", "old"), "still has it in its settings")

	d.write("file", s.listed("new", ""))
	r.awaitMetric(`forward_backlog{destination="new"}`, 0)
	r.awaitMetric(`forward_backlog{destination="old"}`, 2)
	d.status(2, "2 events undelivered to the shop old +receiver forward status.*No receiver has it in its settings")
	require.Regexp(t, "warn +destination old .*forward remove old", d.with("DESTINATIONS_FILE=file").ok("doctor"))

	require.Regexp(t, `2 event.*replay .*--after 0`, d.ok("forward", "remove", "old"))
	d.status(0, "All is well")
	testenv.Eventually(t, func(t require.TestingT) {
		require.NotContains(t, string(get(t, r.admin+"/metrics").Body), `backlog{destination="old"}`)
	})
	require.Contains(t, d.fails("forward", "remove", "old"), "no destination is named")
}
