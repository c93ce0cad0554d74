//go:build slow

package e2e

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

var crashRounds = flag.Int("crash-rounds", 6, "how many kills TestCrashes makes; TestFailovers makes a third as many")

const (
	answersPerRound = 150
	// Bounds the load, should a round never see enough 200s.
	maxRequestsPerRound = 50_000
)

// ledger is what the senders were told.
type ledger struct {
	mu       sync.Mutex
	sent     []sample.Webhook
	accepted map[string]int // "stored" answers, by transaction; present if there was any 200
	answers  map[string]int
}

// next is a new payment, or a replay, a retry or a resend under a new id of an earlier one.
func (l *ledger) next(t *testing.T, r *receiver, random *rand.Rand) sample.Webhook {
	t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	kind := random.IntN(6)
	if kind > 2 || len(l.sent) == 0 {
		l.sent = append(l.sent, r.payment())
		return l.sent[len(l.sent)-1]
	}
	w := l.sent[max(0, len(l.sent)-1-random.IntN(20))]
	w.URL = r.public + webhookPath
	return []sample.Webhook{w, r.resent(w), r.resent(w, fmt.Sprint("webhook_id=whk_test_", random.Uint64()))}[kind]
}

func (l *ledger) note(w sample.Webhook, answer string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.answers[answer]++
	if transaction := transactionOf(w); answer == "200 stored" {
		l.accepted[transaction]++
	} else if answer == "200 duplicate" || answer == unavailable {
		// Redis stays up, so a 503 was rescued and must end as a row too.
		l.accepted[transaction] += 0
	}
}

func (l *ledger) count(text string) (total int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for answer, n := range l.answers {
		if strings.Contains(answer, text) {
			total += n
		}
	}
	return total
}

// ordeal is three replicas under load with duplicates, a shop, and readers that follow seq.
type ordeal struct {
	ledger
	d                   *deployment
	replicas            [3]atomic.Pointer[receiver]
	reader, eventReader *process
	shop                *shop
	stopLoad            func()
}

func beginOrdeal(d *deployment) *ordeal {
	t := d.t
	o := &ordeal{d: d, ledger: ledger{accepted: map[string]int{}, answers: map[string]int{}}}
	o.shop = newShop(t)
	d.shell = d.with(o.shop.settings()...)
	for i := range o.replicas {
		o.replicas[i].Store(d.serve())
	}
	d.pg.Run(t, `CHECKPOINT`)
	o.reader = d.start("payments", "--follow", "--format", "jsonl")
	o.eventReader = d.start("events", "--follow", "--format", "jsonl")
	first := o.replicas[0].Load().payment()
	o.replicas[0].Load().expect("200 stored", first)
	o.reader.await(first.Stamp.ID)
	o.eventReader.await(first.Stamp.ID)

	load, cancel := context.WithCancel(t.Context())
	var senders sync.WaitGroup
	o.stopLoad = func() { cancel(); senders.Wait() }
	t.Cleanup(o.stopLoad)
	for seed := range uint64(8) {
		senders.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for i := 0; i < *crashRounds*maxRequestsPerRound/8 && load.Err() == nil; i++ {
				w := o.next(t, o.replicas[random.IntN(len(o.replicas))].Load(), random)
				answer := "no answer"
				if reply, err := w.Send(t.Context()); err == nil {
					answer = summary(reply)
				}
				o.note(w, answer)
				if i%10 == 0 { // so that the feed has several types, from several replicas
					_, _ = o.replicas[random.IntN(len(o.replicas))].Load().payout().Send(t.Context())
				}
			}
		})
	}
	return o
}

// awaitMore counts the answers that contain a text.
func (o *ordeal) awaitMore(answer string, more int) {
	o.d.t.Helper()
	goal := o.count(answer) + more
	testenv.Eventually(o.d.t, func(t require.TestingT) { require.GreaterOrEqual(t, o.count(answer), goal, answer) })
}

// end checks that nothing is lost or doubled, and returns the table beside what the reader saw.
func (o *ordeal) end() (rows, read []string) {
	t := o.d.t
	o.awaitMore("200 stored", answersPerRound)
	o.stopLoad()
	o.d.drained()
	t.Log("answers:", o.answers)

	rows = o.d.pg.Rows(t, `SELECT transaction_id FROM allscale.payments ORDER BY seq`)
	inTable := map[string]bool{}
	for _, transaction := range rows {
		require.False(t, inTable[transaction], "%s is doubled", transaction)
		inTable[transaction] = true
	}
	for transaction, timesStored := range o.accepted {
		require.True(t, inTable[transaction], "%s is lost", transaction)
		require.LessOrEqual(t, timesStored, 1, "%s was answered as new twice", transaction)
	}
	require.Subset(t, []string{"200 stored", "200 duplicate", "409 nonce_replayed", unavailable, "no answer"}, slices.Collect(maps.Keys(o.answers)))

	o.shop.hasAll(*o.d)
	events := o.d.pg.Rows(t, `SELECT id FROM allscale.events ORDER BY seq`)
	t.Log(len(events), "events, of which the shop was sent", len(o.shop.events()))
	o.eventReader.await(events[len(events)-1])
	require.Subset(t, matches(t, `"id":"(evt_\w+)"`, o.eventReader.stdout.String()), events, "the reader missed no event")

	o.reader.await(rows[len(rows)-1])
	return rows, matches(t, `"transaction_id":"(\w+)"`, o.reader.stdout.String())
}

func TestCrashes(t *testing.T) {
	postgres, pg := testenv.OwnPostgres(t, "synchronous_commit=off")
	d := deployOn(t, pg, testenv.NewRedis(t))
	o := beginOrdeal(&d)
	for round := range *crashRounds {
		o.awaitMore("200 stored", answersPerRound)
		if round%2 == 0 {
			victim := &o.replicas[round/2%len(o.replicas)]
			victim.Load().stop(syscall.SIGKILL)
			victim.Store(d.serve())
		} else {
			postgres.Kill(t)
			o.awaitMore(unavailable, 20)
			postgres.Restart(t)
		}
	}
	rows, read := o.end()
	require.Equal(t, rows, read, "the reader saw each payment once, in order")
}

func TestFailovers(t *testing.T) {
	d := deployReplicated(t, true)
	o := beginOrdeal(&d.deployment)
	for round := range (*crashRounds + 2) / 3 {
		if round > 0 {
			d.standby = testenv.NewStandby(t, d.pg, true)
		}
		o.awaitMore("200 stored", answersPerRound)
		d.standby.Link.Stop()
		stopCancelling := d.cancelWaits()
		o.awaitMore("", answersPerRound)
		stopCancelling()
		d.failOver()
	}
	// It may also have seen rows that the standby never got, before they were stored again.
	rows, read := o.end()
	require.Subset(t, read, rows, "the reader missed no payment")
}

func TestAnotherReplicaTakesOverSending(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	s.answers(func(_ event, _ http.ResponseWriter, r *http.Request) int { <-r.Context().Done(); return 0 })
	doomed := d.serve(s.settings()...)
	doomed.order("in flight")
	testenv.Eventually(t, func(t require.TestingT) { require.Positive(t, s.asked()) })
	heir := d.serve(s.settings()...)
	doomed.stop(syscall.SIGKILL)
	s.answers(nil)
	heir.order("later")
	s.has("in flight", "later")
}
