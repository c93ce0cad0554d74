package e2e

// The ways by which an erased payer could come back, or the wrong one be erased.

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestAnErasedPayerIsNotSentFromMemoryOrQuotedBack(t *testing.T) {
	s := newShop(t)
	d := deploy(t, append(s.settings(), "FORWARD_CONCURRENCY=1", "FORWARD_TIMEOUT=2m")...)
	turn := s.stall("cannot find " + private)
	r := d.serve()
	for range 3 {
		r.expect("200 stored", r.payment(payer("a")...))
	}
	d.awaitSaves()

	d.ok("erase", "--user", private+"-a", "--yes")
	d.pg.Await(t, "t", `SELECT held_until > $1::timestamptz FROM allscale.destinations`, d.pg.Text(t, `SELECT held_until::text FROM allscale.destinations`))
	turn <- http.StatusBadRequest
	d.pg.Await(t, "1", `SELECT count(*) FROM allscale.parked_events`)
	require.Zero(t, d.traces(t, private))
	d.awaitSaves()
	s.answers(nil)
	s.CloseClientConnections()
	s.hasAll(d)
	for _, e := range s.events() {
		require.NotContains(t, string(e.raw), private)
	}
	require.NotContains(t, r.text(), "cannot find")
}

func TestAPayerErasedInQuarantineStaysErased(t *testing.T) {
	const payerFields = `"amount_coins":"12.34","coin_symbol":"USDT","user_id":"` + private + `-a","tx_from":"` + private + `"`
	for name, comeBack := range map[string]func(d deployment, r *receiver, w sample.Webhook){
		"reconciled": func(d deployment, _ *receiver, _ sample.Webhook) { d.ok("reconcile", "intent-a") },
		"corrected": func(_ deployment, r *receiver, w sample.Webhook) {
			r.expect("200 stored", r.resent(w, "amount_coins=12.34"))
		},
		"sent anew": func(_ deployment, r *receiver, w sample.Webhook) {
			r.expect("200 stored", r.resent(w, "amount_coins=12.34", "webhook_id=another"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			d, api := deployWithAPI(t)
			r := d.serve()
			invalid := r.payment(append(payer("a"), "amount_coins=lots")...)
			r.expect("422 invalid_payload", invalid)
			d.ok("erase", "--user", private+"-a", "--yes")
			api.SetIntent("intent-a", 20, payerFields)
			comeBack(d, r, invalid)
			require.Equal(t, "12.34", d.pg.Text(t, `SELECT trim_scale(amount_coins) FROM allscale.payments`))
			r.eventually("200 (stored|duplicate)", r.resent(invalid, "amount_coins=12.34", "webhook_id=last"))
			require.Zero(t, d.traces(t, private))
		})
	}
}

func TestAPaymentSentToThePayoutURLIsErased(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	astray := r.webhook(payoutPath, r.payment(payer("a")...).Body)
	r.expect("422 invalid_payload", astray)
	require.Contains(t, d.ok("erase", "--user", private+"-a", "--yes"), "Delivery 1")
	r.expect("422 invalid_payload", r.resent(astray))
	require.Zero(t, d.traces(t, private))
}

func TestADoubtfulBodyIsErasedOnlyWhenNamed(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	r.expect("200 stored", r.payment("user_id=1"))
	r.expect("422 invalid_payload", r.webhook(webhookPath, []byte("user=stranger42&amount=1")))
	require.Regexp(t, `(?s)Delivery 2 .*erase --delivery`, d.ok("erase", "--user", "1", "--yes"))
	require.Equal(t, 1, d.traces(t, "stranger42"))
	require.Contains(t, d.ok("erase", "--user", "1"), "Delivery 2")
	require.Contains(t, d.fails("erase", "--delivery", "9"), "no delivery has id 9")
	d.ok("erase", "--delivery", "2", "--yes")
	require.Zero(t, d.traces(t, "stranger42"))
}

func TestAGuestsPaymentFromTheSameWalletIsListed(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	r.expect("200 stored", r.payment(payer("a")...))
	r.expect("200 stored", r.payment("user_id=null", "tx_from=0x"+strings.ToUpper(private)))
	r.expect("200 stored", r.payment("user_name=bystander"))
	require.Regexp(t, `(?s)same wallet.*Payment 2 .*erase --wallet`, d.ok("erase", "--user", private+"-a", "--yes"))
	require.Equal(t, 2, d.traces(t, strings.ToUpper(private)))
	d.ok("erase", "--wallet", "0x"+private, "--yes")
	require.Zero(t, d.traces(t, strings.ToUpper(private)))
	require.Equal(t, 2, d.traces(t, "bystander"))
}

// Each seed is one person's payment, which reaches the receiver by every way, in some order around its erasure.
func TestNoOrderOfEventsBringsAnErasedPayerBack(t *testing.T) {
	d, api := deployWithAPI(t)
	s := newShop(t)
	refuse := func(e event, w http.ResponseWriter, _ *http.Request) int {
		http.Error(w, "cannot find "+strings.Replace(e.Data.Order, "order-", private+"-", 1), http.StatusBadRequest)
		return 0
	}
	r := d.serve(s.settings()...)
	deliver := func(w sample.Webhook) { r.eventually(`(200|409|422) \w+`, w) }
	r.expect("422 invalid_payload", r.webhook(webhookPath, []byte("bystander paid "+private[:4])))
	r.expect("200 stored", r.payment("user_name=bystander"))

	const seeds = 12
	for seed := range uint64(seeds) {
		random := rand.New(rand.NewPCG(seed, 0))
		name := fmt.Sprint(seed)
		paid := r.payment(append(payer(name), "tx_from=0x"+private+name)...)
		arrivals := []func(){
			func() { deliver(r.resent(paid)) },
			func() { deliver(r.resent(paid, "webhook_id=again-"+name)) },
			func() { deliver(r.resent(paid, "webhook_id=invalid-"+name, "amount_coins=lots")) },
			func() { deliver(r.resent(paid, "webhook_id=unpaid-"+name, "status=-3")) },
			func() { deliver(r.webhook(payoutPath, paid.Body)) },
			func() {
				api.SetIntent("intent-"+name, 20, `"amount_coins":"12.34","coin_symbol":"USDT","order_id":"order-`+name+`","user_id":"`+private+"-"+name+`"`)
				d.ok("reconcile", "intent-"+name)
			},
		}
		random.Shuffle(len(arrivals), func(i, j int) { arrivals[i], arrivals[j] = arrivals[j], arrivals[i] })
		steps := append([]func(){
			func() { d.ok("erase", "--user", private+"-"+name, "--yes") },
			func() { d.start("quarantine", "retry", "--all").wait() },
			func() { s.answers(refuse) },
			func() { s.answers(nil) },
			func() { d.ok("forward", "replay", "--after", "0", "--yes") },
		}, arrivals[1:]...)
		random.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
		arrivals[0]()
		for _, step := range steps {
			step()
		}
		require.Zero(t, d.traces(t, private), "seed %d", seed)
	}

	require.Equal(t, fmt.Sprint(seeds+1), d.pg.Text(t, `SELECT count(*) FROM allscale.payments`), "the money is there, once")
	require.Equal(t, 3, d.traces(t, "bystander"))
	s.answers(nil)
	testenv.Eventually(t, func(t require.TestingT) {
		d.ok("forward", "retry", "--all")
		require.Contains(t, d.ok("forward", "status"), "up to date\n")
	})
}

// The second erasure finds nothing, since the body was kept without its payer.
func TestWhatIsQuarantinedAfterAnErasureIsErasedToo(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	r.expect("200 stored", r.payment(payer("a")...))
	d.ok("erase", "--user", private+"-a", "--yes")
	second := r.payment(append(payer("a"), "amount_coins=lots")...)
	r.expect("422 invalid_payload", second)
	d.ok("erase", "--user", private+"-a", "--yes")
	r.expect("200 stored", r.resent(second, "amount_coins=12.34"))
	require.Zero(t, d.traces(t, private))
}
