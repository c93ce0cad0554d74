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
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

// AllScale's statuses.
const (
	created   = 1
	confirmed = 20
	expired   = -5
)

const (
	requestTimeout = 3 * time.Second
	commandTimeout = 20 * time.Second
)

func mark(p *history.Payment) string { return "zz" + p.Transaction + "zz" }

// facts are the fields that the API and a webhook share.
func facts(c *history.Checkout, p *history.Payment) string {
	order := "null"
	if c.WebhookNamesOrder {
		order = `"` + c.Order + `"`
	}
	chain := 137
	if p.Test {
		chain = sample.Sepolia
	}
	return fmt.Sprintf(`"order_id":%s,"user_id":%q,"tx_from":%q,"tx_hash":"0x%s","chain_id":%d,"amount_cents":%d,"currency":1,`+
		`"currency_symbol":"USD","amount_coins":"%d.%02d","coin_symbol":"USDT"`, order, c.Payer, mark(p), p.Transaction, chain, p.Cents, p.Cents/100, p.Cents%100)
}

func (o *randomRun) showAtAllScale(c *history.Checkout, status int) {
	if status == confirmed {
		o.allScale.SetIntent(c.ID, status, facts(c, c.Payments[0]))
	} else {
		o.allScale.SetIntent(c.ID, status, `"order_id":null,"amount_coins":"1","coin_symbol":"USDT"`)
	}
}

func (o *randomRun) step(s history.Step, do func() (result string)) {
	s.Begin = o.now()
	s.Result = do()
	s.End = o.now()
	o.note(func(h *history.History) { h.Steps = append(h.Steps, s) })
}

// ask sends a request to either replica.
func (o *randomRun) ask(build func(ctx context.Context, base string) (*http.Request, error)) (sample.Reply, string) {
	i := rand.IntN(2)
	if o.replicas[i].shunnedUntil.Load() > int64(o.now()) {
		i = 1 - i
	}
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
	o.step(s, func() string {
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

func (o *randomRun) sendWebhook(c *history.Checkout, p *history.Payment, how spelling) {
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

func (o *randomRun) register(c *history.Checkout, bySQL bool) (result string) {
	s := history.Step{Action: history.Register, Checkout: c.ID}
	price := fmt.Sprintf("%d.%04d", c.Price/10000, c.Price%10000)
	var order string
	if c.RegistrationNamesOrder {
		order = c.Order
	}
	if bySQL {
		s.How = history.BySQL
	}
	o.step(s, func() string {
		if !bySQL {
			_, result = o.askAPI(http.MethodPut, "/v1/checkouts/default/"+c.ID,
				fmt.Sprintf(`{"order_id":%q,"price":{"amount":%q,"currency":"USD"},"test":%t}`, order, price, c.Test))
			return result
		}
		ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
		defer cancel()
		result = history.Done
		if _, err := o.sql.Exec(ctx, `SELECT allscale.expect_payment('default', $1, $2, $3::text::numeric, 'USD', $4)`, c.ID, order, price, c.Test); err != nil {
			result = history.NoAnswer
		}
		return result
	})
	return result
}

// command keeps no process until the test ends, as shell.start would.
func (o *randomRun) command(s history.Step, args ...string) {
	o.step(s, func() string {
		ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
		defer cancel()
		cmd := exec.CommandContext(ctx, plainBinary(o.t), args...)
		cmd.Dir = o.dir
		cmd.Env = o.env
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Sprintf("%v: %.150q", err, output)
		}
		return history.Done
	})
}

// look gives no rows while Postgres is away.
func look[T any](o *randomRun, scan pgx.RowToFunc[T], sql string, args ...any) []T {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	rows, _ := o.sql.Query(ctx, sql, args...)
	found, _ := pgx.CollectRows(rows, scan)
	return found
}

// decide takes one of the newest open cases, whose order is likely to be still in motion.
func (o *randomRun) decide(choice int, otherOrder string) {
	type openCase struct{ ID, Kind, Checkout string }
	open := look(o, pgx.RowToStructByPos[openCase], `
		SELECT id::text, kind, coalesce(checkout_intent_id, '') FROM allscale.cases WHERE closed_at IS NULL ORDER BY cases.id DESC LIMIT 8`)
	c := openCase{ID: "0"}
	if len(open) > 0 {
		c = open[choice%len(open)]
	}
	decisions := [][]string{{"close", "--as=ignored"}, {"close", "--as=refunded"}}
	if o.isRealMoney(c.Checkout) { // as docs/cases.md advises
		decisions = append(decisions, []string{"close", "--as=fulfilled"}, []string{"accept"}, []string{"accept"}, []string{"accept", "--order=" + otherOrder})
	}
	decision := decisions[choice/8%len(decisions)]
	s := history.Step{Action: history.Decide, How: c.Kind + " " + strings.Join(decision, " "), Checkout: c.Checkout, By: sample.RandomHex(6)}
	o.command(s, append(append([]string{"cases"}, decision...), c.ID, "--by", s.By)...)
}

func (o *randomRun) isRealMoney(checkout string) bool {
	for _, c := range o.history.Checkouts {
		if c.ID == checkout {
			return !c.Test && !slices.ContainsFunc(c.Payments, func(p *history.Payment) bool { return p.Test })
		}
	}
	return false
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

func (o *randomRun) erase(c *history.Checkout) {
	o.command(history.Step{Action: history.Erase, Checkout: c.ID}, "erase", "--user", c.Payer, "--yes")
}
