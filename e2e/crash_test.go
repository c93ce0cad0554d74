package e2e

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

var crashRounds = flag.Int("crash-rounds", 6, "how many times TestCrashes kills a replica or Postgres")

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

func transactionOf(w sample.Webhook) string {
	return payload.Decode(payload.KindPayment, w.Stamp.ID, w.Body).Payment.TransactionID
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

func (l *ledger) count(answer string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.answers[answer]
}

func TestCrashes(t *testing.T) {
	postgres, pg := testenv.OwnPostgres(t, "synchronous_commit=off")
	d := deployOn(t, pg, testenv.NewRedis(t))
	var replicas [3]atomic.Pointer[receiver]
	for i := range replicas {
		replicas[i].Store(d.serve())
	}
	pg.Run(t, `CHECKPOINT`)
	reader := d.start("payments", "--follow", "--format", "jsonl")
	first := replicas[0].Load().payment()
	replicas[0].Load().expect("200 stored", first)
	reader.await(first.Stamp.ID)

	book := &ledger{accepted: map[string]int{}, answers: map[string]int{}}
	load, stopLoad := context.WithCancel(t.Context())
	var senders sync.WaitGroup
	defer senders.Wait()
	defer stopLoad()
	for seed := range uint64(8) {
		senders.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for i := 0; i < *crashRounds*maxRequestsPerRound/8 && load.Err() == nil; i++ {
				w := book.next(t, replicas[random.IntN(len(replicas))].Load(), random)
				answer := "no answer"
				if reply, err := w.Send(t.Context()); err == nil {
					answer = summary(reply)
				}
				book.note(w, answer)
			}
		})
	}

	awaitMore := func(answer string, more int) {
		goal := book.count(answer) + more
		testenv.Eventually(t, func(t require.TestingT) { require.GreaterOrEqual(t, book.count(answer), goal, answer) })
	}
	for round := range *crashRounds {
		awaitMore("200 stored", answersPerRound)
		if round%2 == 0 {
			victim := &replicas[round/2%len(replicas)]
			victim.Load().stop(syscall.SIGKILL)
			victim.Store(d.serve())
		} else {
			postgres.Kill(t)
			awaitMore(unavailable, 20)
			postgres.Restart(t)
		}
	}
	awaitMore("200 stored", answersPerRound)
	stopLoad()
	senders.Wait()
	d.drained()
	t.Log("answers:", book.answers)

	rows := pg.Rows(t, `SELECT transaction_id FROM allscale.payments ORDER BY seq`)
	inTable := map[string]bool{}
	for _, transaction := range rows {
		require.False(t, inTable[transaction], "%s is doubled", transaction)
		inTable[transaction] = true
	}
	for transaction, timesStored := range book.accepted {
		require.True(t, inTable[transaction], "%s is lost", transaction)
		require.LessOrEqual(t, timesStored, 1, "%s was answered as new twice", transaction)
	}
	require.Subset(t, []string{"200 stored", "200 duplicate", "409 nonce_replayed", unavailable, "no answer"}, slices.Collect(maps.Keys(book.answers)))

	reader.await(rows[len(rows)-1])
	var read []string
	for _, match := range regexp.MustCompile(`"transaction_id":"(\w+)"`).FindAllStringSubmatch(reader.stdout.String(), -1) {
		read = append(read, match[1])
	}
	require.Equal(t, rows, read, "the reader saw each payment once, in order")
}
