//go:build slow

package e2e

// The requests and commands of a random history. None asserts anything: each notes what came of it.

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os/exec"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

const (
	requestTimeout = 3 * time.Second
	commandTimeout = 20 * time.Second
)

func mark(p *history.Payment) string { return "zz" + p.Transaction + "zz" }

// step notes what do did. It may add to the step what it has learnt.
func (o *randomRun) step(s history.Step, do func(*history.Step) (result string)) (result string) {
	s.Begin = o.now()
	s.Result = do(&s)
	s.End = o.now()
	o.note(func(h *history.History) { h.Steps = append(h.Steps, s) })
	return s.Result
}

type buildRequest func(ctx context.Context, base string) (*http.Request, error)

// ask sends a request to either replica.
func (o *randomRun) ask(build buildRequest) (sample.Reply, string) {
	i := rand.IntN(2)
	if o.replicas[i].shunnedUntil.Load() > int64(o.now()) {
		i = 1 - i
	}
	reply, result := o.askReplica(i, build)
	// An earlier release lacks some routes. Its 404 is no problem document, and says nothing of the event or the order.
	isProblem := reply.Header.Get("Content-Type") == "application/problem+json"
	if reply.Status == http.StatusMethodNotAllowed || reply.Status == http.StatusNotFound && !isProblem {
		return o.askReplica(0, build)
	}
	return reply, result
}

func (o *randomRun) askReplica(i int, build buildRequest) (sample.Reply, string) {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	began := o.now()
	request, err := build(ctx, o.replicas[i].Load().public)
	if err != nil {
		panic(err)
	}
	reply, err := sample.Do(request)
	if err != nil {
		o.replicas[i].shunnedUntil.Store(int64(o.now() + 2*(o.now()-began) + 50*time.Millisecond))
		return reply, history.NoAnswer
	}
	return reply, strings.TrimSpace(summary(reply))
}

func (o *randomRun) askAPI(method, path, body string) (sample.Reply, string) {
	return o.ask(func(ctx context.Context, base string) (*http.Request, error) {
		request, err := http.NewRequestWithContext(ctx, method, base+path, strings.NewReader(body))
		if err == nil {
			request.Header.Set("Authorization", "Bearer "+apiToken)
		}
		return request, err
	})
}

func (o *randomRun) deliver(s history.Step, w sample.Webhook) {
	s.Body = history.Body{WebhookID: w.Stamp.ID, Hash: fmt.Sprintf("%x", sha256.Sum256(w.Body))[:16]}
	o.step(s, func(*history.Step) string {
		_, result := o.ask(func(ctx context.Context, base string) (*http.Request, error) {
			w.URL = base + w.URL
			return w.Request(ctx)
		})
		return result
	})
}

// spelling is how a payment's webhook is sent.
type spelling string

const (
	fresh    spelling = "newly signed"
	verbatim spelling = "as the last one"
	newID    spelling = "under a new id"
	garbled  spelling = "garbled"
	stale    spelling = "an hour old"
	forged   spelling = "with the wrong secret"
)

func (o *randomRun) sendWebhook(c *shopCheckout, p *history.Payment, how spelling) {
	s := history.Step{Action: history.Webhook, How: string(how), Checkout: c.ID, Transaction: p.Transaction}
	id := "whk_" + p.Transaction
	if how == newID {
		id += sample.RandomHex(4)
	}
	body := fmt.Sprintf(`{"webhook_id":%q,"all_scale_transaction_id":%q,"all_scale_checkout_intent_id":%q,"coin_contract_address":"0xc0",`+
		`"payment_method_type":1,"user_name":%q,"extra_obj":{"note":%[4]q},%s}`, id, p.Transaction, c.ID, mark(p), facts(c, p))
	signing := apiSecret
	switch how {
	case garbled:
		body = strings.Replace(body, `"amount_coins":"`, `"amount_coins":"?`, 1)
	case forged:
		s.Action = history.Forgery
		signing = "a guess"
		body = strings.ReplaceAll(body, p.Transaction, "forged")
	}
	w := sample.New(webhookPath, []byte(body), secret.New(apiKey), secret.New(signing))
	if how == stale {
		w.Stamp.Time = w.Stamp.Time.Add(-time.Hour)
	}
	o.mu.Lock()
	if last, found := o.sent[p.Transaction]; found && how == verbatim {
		w = last
	} else if how != forged {
		o.sent[p.Transaction] = w
	}
	o.mu.Unlock()
	o.deliver(s, w)
}

func (o *randomRun) sendPayout() {
	o.deliver(history.Step{Action: history.Payout}, sample.New(payoutPath, sample.ClaimLink(), secret.New(apiKey), secret.New(apiSecret)))
}

// lookUp is the payer's visit to a thank-you page, which hurries the checkout's next check.
func (o *randomRun) lookUp(c *shopCheckout) {
	path := "/v1/checkouts/default/" + c.ID
	if c.RegistrationNamesOrder && rand.IntN(2) == 0 {
		path = "/v1/orders/default?order_id=" + c.Order
	}
	o.step(history.Step{Action: history.LookUp, Checkout: c.ID}, func(*history.Step) string {
		_, result := o.askAPI(http.MethodGet, path, "")
		return result
	})
}

// run keeps no process until the test ends, as shell.start would.
func (o *randomRun) run(args ...string) (result string) {
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, plainBinary(o.t), args...)
	cmd.Dir = o.dir
	cmd.Env = o.env
	printed, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Sprintf("%v: %q", err, printed[max(len(printed)-150, 0):])
	}
	return history.Done
}

func (o *randomRun) command(s history.Step, args ...string) {
	o.step(s, func(*history.Step) string { return o.run(args...) })
}

func (o *randomRun) execute(sql string, args ...any) error {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	_, err := o.sql.Exec(ctx, sql, args...)
	return err
}

// look gives no rows while Postgres is away.
func look[T any](o *randomRun, scan pgx.RowToFunc[T], sql string, args ...any) []T {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	rows, _ := o.sql.Query(ctx, sql, args...)
	found, _ := pgx.CollectRows(rows, scan)
	return found
}

func (o *randomRun) dismissParked() {
	s := history.Step{Action: history.Dismiss}
	s.Seqs = look(o, pgx.RowTo[int64], `SELECT seq FROM allscale.parked_events WHERE next_attempt_at IS NOT NULL ORDER BY next_attempt_at LIMIT 50`)
	args := []string{"forward", "dismiss"}
	for _, seq := range s.Seqs {
		args = append(args, fmt.Sprint(seq))
	}
	o.command(s, args...)
}

func (o *randomRun) replay(events int) {
	after := append(look(o, pgx.RowTo[int64], `SELECT seq FROM allscale.events ORDER BY seq DESC OFFSET $1 LIMIT 1`, events), 0)[0]
	o.command(history.Step{Action: history.Replay, Seqs: []int64{after}}, "forward", "replay", "--yes", "--after", fmt.Sprint(after))
}

func (o *randomRun) retryQuarantine() {
	o.command(history.Step{Action: history.Retry}, "quarantine", "retry", "--all")
}

func (o *randomRun) erase(c *shopCheckout) {
	o.command(history.Step{Action: history.Erase, Checkout: c.ID}, "erase", "--user", c.Payer, "--yes")
}
