package e2e

import (
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const raceRounds = 12

// atOnce starts some steps together, in an order that differs from round to round, and waits for them all.
func atOnce(round int, steps ...func()) {
	var running sync.WaitGroup
	for i := range steps {
		running.Go(steps[(i+round)%len(steps)])
	}
	running.Wait()
}

func TestDeclinesRefundsAndPricesHoldUnderRaces(t *testing.T) {
	d := deploy(t, withToken, withOperator, "ALLSCALE_API_RATE=1/h")
	one, other := d.serve(), d.serve()
	raceChangingOrders(d, one, other, other)
}

// raceChangingOrders needs today's build as one and other. The payments go to taker, which may be a release.
func raceChangingOrders(d deployment, one, other, taker *receiver) {
	t := d.t
	t.Helper()
	pay := func(intent string) func() {
		w := taker.paying(intent, "")
		return func() { assert.Equal(t, "200 stored", <-inBackground(t.Context(), w)) }
	}
	decline := func(r *receiver, seq string) func() {
		return func() {
			reply, err := r.api(http.MethodPost, "/v1/events/"+seq+"/decline", "")
			assert.NoError(t, err)
			assert.Equal(t, http.StatusOK, reply.Status)
		}
	}
	inSQL := func(sql string) func() {
		return func() {
			_, err := d.pg.Exec(t.Context(), sql)
			assert.NoError(t, err)
		}
	}
	press := func(r *receiver, path, form string) func() {
		return func() {
			assert.Contains(t, []int{http.StatusSeeOther, http.StatusConflict}, r.postTo(path, operatorToken, form).Status)
		}
	}
	paidOrder := func(order string) (seq string) {
		d.register(order, order, "12.34")
		taker.pays(order, "")
		return d.pg.Text(t, `SELECT seq FROM allscale.payments WHERE checkout_intent_id = $1`, order)
	}

	for round := range raceRounds {
		order := fmt.Sprint("payment", round)
		seq := paidOrder(order)
		atOnce(round, decline(one, seq), decline(other, seq), inSQL(`SELECT allscale.decline_event(`+seq+`)`), pay(order))

		order = fmt.Sprint("accept", round)
		seq = paidOrder(order)
		taker.pays(order, "")
		waiting := d.pg.Text(t, `SELECT id FROM allscale.cases WHERE order_id = $1`, order)
		atOnce(round, decline(one, seq), press(other, "/cases/"+waiting, "resolution=accepted"))

		seq = paidOrder(fmt.Sprint("refund", round))
		atOnce(round, decline(one, seq), press(one, "/payments/"+seq+"/refund", ""), press(other, "/payments/"+seq+"/refund", "amount=12.34"))

		order = fmt.Sprint("price", round)
		d.register(order, order, "12.34")
		atOnce(round, pay(order), inSQL(`SELECT allscale.expect_payment('default', 'dearer`+order+`', '`+order+`', 500, 'USD')`))
	}

	d.pg.Await(t, "0", `SELECT (SELECT count(*) FROM allscale.new_declines) + (SELECT count(*) FROM allscale.new_registrations)`)
	outcomes := d.pg.Rows(t, `
		SELECT DISTINCT substring(id FROM '\D+'),
			(SELECT count(*) FROM allscale.events WHERE data->>'order_id' = o.id AND data->>'match' = 'matched' AND NOT (data->'withdrawn')::boolean),
			(SELECT string_agg(kind, ' ') FROM allscale.cases WHERE order_id = o.id AND closed_at IS NULL),
			(SELECT trim_scale(sum(amount_coins)) FROM allscale.refunds WHERE checkout_intent_id = o.id),
			EXISTS (SELECT FROM allscale.paid_orders WHERE order_key = 'order:' || o.id)
		FROM (SELECT DISTINCT order_id AS id FROM allscale.registrations WHERE order_id ~ '\d$') o`)
	// Each is the race, its events that still hold, its open cases, what was refunded, and whether the order is paid.
	require.Subset(t, outcomes, []string{"payment|1|declined|NULL|t", "accept|1|declined|NULL|t", "refund|0|NULL|12.34|f"})
	require.Subset(t, []string{
		"payment|1|declined|NULL|t", "accept|1|declined|NULL|t", "refund|0|NULL|12.34|f", "price|1|NULL|NULL|t", "price|0|wrong_amount|NULL|f",
	}, outcomes)
}
