//go:build examples

package e2e

import (
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnExampleShipsAPaidOrderOnce(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		order, checkout := s.buys(2)
		s.changesCart(order, 2) // which changes nothing
		require.Equal(s.t, "http://shop.test/orders/"+order, s.ends(checkout, "paid-twice"))
		s.receiver.expect("200 stored", s.receiver.payout()) // an event with no order
		s.endsWith("2", "paid_twice")
		require.Equal(s.t, idOf(checkout)+"|10.00", s.pg.Text(s.t, `SELECT paid_by, asked FROM shop.orders`))
		require.Equal(s.t, idOf(checkout)+"|10.00", s.pg.Text(s.t, `SELECT id, amount FROM shop.checkouts WHERE order_id = $1`, order))

		s.replay()
		s.endsWith("2", "paid_twice")
		for _, action := range []string{"pay", "cart", "cancel", "card"} {
			require.Equal(s.t, http.StatusConflict, postForm(s.t, s.front+"/orders/"+order+"/"+action, "bags=3").Status, action)
		}
	})
}

func TestAnExampleDoesNotShip500For5(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		order, small := s.buys(1)
		s.changesCart(order, 100)
		large := s.checksOut(order)
		s.pays(small)
		s.endsWith("", "wrong_amount")
		s.pays(large)
		s.endsWith("100", "wrong_amount")
	})
}

func TestAnExampleDeclinesWhenTheCartHasChanged(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		order, small := s.buys(1)
		s.changesCart(order, 100)
		s.pays(small)
		s.endsWith("", "declined")
		require.Contains(s.t, s.pg.Text(s.t, `SELECT reason FROM allscale.declines`), "the cart is now 500.00 USD")

		s.pays(s.checksOut(order))
		s.endsWith("100", "declined")
		s.replay()
		s.endsWith("100", "declined")
	})
}

func TestAnExampleDeclinesForACancelledOrder(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		order, checkout := s.buys(1)
		s.submits("/orders/"+order+"/cancel", "")
		require.Equal(s.t, http.StatusConflict, postForm(s.t, s.front+"/orders/"+order+"/pay", "").Status)
		s.pays(checkout)
		s.endsWith("", "declined")

		s.ok("cases", "accept", "1")
		s.endsWith("", "declined")
	})
}

func TestAnExampleDeclinesForAnOrderPaidByCard(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		order, checkout := s.buys(1)
		s.submits("/orders/"+order+"/card", "")
		s.pays(checkout)
		s.endsWith("1", "declined")
		require.Equal(s.t, "card", s.pg.Text(s.t, `SELECT paid_by FROM shop.orders`))
	})
}

func TestAnExampleDeclinesADepositUnderTheOrdersID(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		order, _ := s.buys(100)
		s.pays(s.checkoutFromElsewhere(order, "50"))
		s.endsWith("", "declined")
	})
}

func TestAnExampleShipsNothingForAPaymentThatWasRefunded(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		order, checkout := s.buys(1)
		s.whileAway(func() {
			s.pays(checkout)
			s.ok("refund", "1", "--yes")
		})
		s.endsWith("", "")
		s.pays(s.checksOut(order)) // the decline has freed the order
		s.endsWith("1", "")
	})
}

func TestAnExampleShipsWhatAPersonAcceptsAfterItsDecline(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		order, checkout := s.buys(1)
		s.changesCart(order, 2)
		s.pays(checkout)
		s.endsWith("", "declined")
		s.ok("cases", "accept", "1")
		s.endsWith("2", "")
		s.replay()
		s.endsWith("2", "")
	})
}

func TestAnExampleKeepsAPaidOrderWhoseOlderCheckoutExpires(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		order, older := s.buys(1)
		s.changesCart(order, 2)
		newer := s.checksOut(order)
		s.pays(newer)
		s.endsWith("2", "")

		s.ends(older, "expired")
		s.ok("reconcile", idOf(older))
		s.pg.Await(s.t, order, `SELECT data->>'order_id' FROM allscale.events WHERE type = 'checkout.expired'`)
		s.endsWith("2", "")
		require.Equal(s.t, "f|"+idOf(newer), s.pg.Text(s.t, `SELECT cancelled, paid_by FROM shop.orders`))
	})
}

func TestAnExampleLeavesAloneWhatIsNotItsOwn(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		s.pays(s.checkoutFromElsewhere("of-another-shop", "5"))

		// Another store has an order with the same id and price.
		order, _ := s.buys(1)
		s.write("stores.yaml", twoStores)
		other := s.serve("STORES_FILE=stores.yaml", "ALLSCALE_API_KEY=", "ALLSCALE_API_SECRET=", "ALLSCALE_BASE_URL=http://127.0.0.1:1")
		s.pg.Run(s.t, `SELECT allscale.expect_payment('eu', 'in-eu', $1, 5, 'USD')`, order)
		other.expect("200 stored", as(other.paying("in-eu", "amount_cents=500 amount_coins=5"), "st_key_eu", "st_hush_eu"))

		// This order was paid and shipped before the shop had the rule.
		s.pg.Run(s.t, `INSERT INTO shop.orders (id, bags, paid_by) VALUES ('old', 1, 'legacy')`)
		s.pays(s.checkoutFromElsewhere("old", "5"))

		s.endsWith("", "")
		require.Equal(s.t, "3", s.pg.Text(s.t, `SELECT count(*) FROM allscale.events WHERE data->>'match' = 'matched'`))
	})
}

func TestALiveExampleTakesTestCoinsOnlyFromAPerson(t *testing.T) {
	inShops(t, allShops, false, func(s *exampleShop) {
		order, checkout := s.buys(1)
		s.pays(s.checkoutFromElsewhere(order, "5"))
		require.Equal(s.t, "matched|true", s.pg.Text(s.t, `SELECT data->>'match', data->>'test' FROM allscale.events`))
		require.Equal(s.t, http.StatusNotFound, postForm(s.t, s.front+"/orders/"+order+"/card", "").Status)
		s.endsWith("", "")
		s.receiver.pays(idOf(checkout), "amount_cents=500 amount_coins=5")
		s.endsWith("1", "")

		_, checkout = s.buys(2)
		s.pays(checkout)
		s.endsWith("1", "test_coins")
		s.ok("cases", "accept", "1")
		s.endsWith("1 2", "")
	})
}

func TestAnExampleWaitsForACartThatIsBeingChanged(t *testing.T) {
	inTestShops(t, allShops, func(s *exampleShop) {
		_, checkout := s.buys(1)
		change, err := s.pg.Begin(s.t.Context())
		require.NoError(s.t, err)
		defer func() { _ = change.Rollback(s.t.Context()) }()
		_, err = change.Exec(s.t.Context(), `UPDATE shop.orders SET bags = 100, asked = NULL`)
		require.NoError(s.t, err)

		s.pays(checkout)
		s.pg.Await(s.t, "t", `SELECT count(*) > 0 FROM pg_stat_activity WHERE $1 = ANY (pg_blocking_pids(pid))`, change.Conn().PgConn().PID())
		require.NoError(s.t, change.Commit(s.t.Context()))
		s.endsWith("", "declined")
	})
}

func TestAnExampleRefusesAForgery(t *testing.T) {
	inTestShops(t, pushedShops, func(s *exampleShop) {
		_, checkout := s.buys(1)
		s.toShop.failWith(unreachable)
		s.pays(checkout)
		event := s.firstEvent()
		require.Equal(s.t, http.StatusUnauthorized, s.deliver(event, "whsec_YW5vdGhlciBzZWNyZXQ="))
		require.Equal(s.t, http.StatusUnauthorized, postForm(s.t, s.eventsURL, string(event)).Status)
		require.Empty(s.t, s.pg.Rows(s.t, `TABLE shop.shipments`))

		require.Equal(s.t, http.StatusNoContent, s.deliver(event, forwardSecret))
		require.Len(s.t, s.pg.Rows(s.t, `TABLE shop.shipments`), 1)
	})
}

func TestAnExampleAnswers2xxOnlyOnceItHasDeclined(t *testing.T) {
	inTestShops(t, pushedShops, func(s *exampleShop) {
		order, checkout := s.buys(1)
		s.submits("/orders/"+order+"/cancel", "")
		s.toShop.failWith(unreachable)
		s.pays(checkout)
		event := s.firstEvent()

		for name, fault := range map[string]relayFault{
			"an earlier release": answerInstead(http.StatusNotFound, "application/json", `{"outcome":"not_found"}`),
			"a proxy's 404":      answerInstead(http.StatusNotFound, "text/plain", "404 page not found"),
			"a proxy's page":     answerInstead(http.StatusOK, "text/html", "<h1>Sign in</h1>"),
			"a redirect":         answerInstead(http.StatusFound, "text/html", ""),
			"a wrong token":      answerInstead(http.StatusUnauthorized, "application/problem+json", `{"status":401}`),
			"an outage":          answerInstead(http.StatusServiceUnavailable, "application/problem+json", `{"status":503}`),
		} {
			s.toReceiver.failWith(fault)
			require.NotEqual(s.t, 2, s.deliver(event, forwardSecret)/100, name)
		}
		s.toReceiver.mend()

		// The receiver has lost this one in a restore, so to send it again would not help.
		require.Equal(s.t, http.StatusNoContent, s.deliver(set(s.t, event, "seq=999"), forwardSecret))
		require.Empty(s.t, s.pg.Rows(s.t, `TABLE allscale.cases`))
		s.toShop.mend()
		s.endsWith("", "declined")
	})
}

func TestAnExampleKeepsToADeclineWhoseAnswerWasLost(t *testing.T) {
	inTestShops(t, pushedShops, func(s *exampleShop) {
		order, checkout := s.buys(1)
		s.changesCart(order, 100)
		s.toShop.failWith(unreachable)
		s.pays(checkout)
		beforeTheDecline := s.firstEvent()

		s.toReceiver.failWith(func(w http.ResponseWriter, r *http.Request, onward http.Handler) {
			onward.ServeHTTP(httptest.NewRecorder(), r)
			unreachable(w, r, onward)
		})
		require.NotEqual(s.t, 2, s.deliver(beforeTheDecline, forwardSecret)/100)
		s.cases("declined " + idOf(checkout))
		s.toReceiver.mend()

		// A person may be refunding that payment, when the order comes back to its price.
		s.changesCart(order, 1)
		again := s.checksOut(order)
		require.Equal(s.t, http.StatusNoContent, s.deliver(beforeTheDecline, forwardSecret))
		s.toShop.mend()
		s.endsWith("", "declined")
		s.pays(again)
		s.endsWith("1", "declined")
	})
}

func TestADoubleClickInAnExampleMakesOneOrder(t *testing.T) {
	inTestShops(t, sellingShops, func(s *exampleShop) {
		const form = "form_key=once&bags=1"
		var checkouts [4]string
		var clicks sync.WaitGroup
		for i := range checkouts {
			clicks.Go(func() { checkouts[i] = postForm(s.t, s.front+"/buy", form).Header.Get("Location") })
		}
		clicks.Wait()
		last := s.submits("/buy", form)
		require.Equal(s.t, [4]string{last, last, last, last}, checkouts)
		require.Equal(s.t, "1|1|1", s.pg.Text(s.t, `
			SELECT (SELECT count(*) FROM shop.orders), (SELECT count(*) FROM shop.checkouts), (SELECT count(*) FROM allscale.registrations)`))

		// Going back to change the form changes the same order.
		s.pays(s.submits("/buy", "form_key=once&bags=3"))
		s.endsWith("3", "")
		require.Equal(s.t, "1", s.pg.Text(s.t, `SELECT count(*) FROM shop.orders`))
	})
}

func TestAnExamplesCartChangesWhileItsCheckoutIsMade(t *testing.T) {
	inTestShops(t, sellingShops, func(s *exampleShop) {
		order, _ := s.buys(2)
		s.changesCart(order, 1)
		// A second tab fills the cart and gets its checkout, before the first tab's is registered.
		secondTab := make(chan string, 1)
		s.whileCreating.Store(new(func() {
			assert.Equal(s.t, http.StatusSeeOther, postForm(s.t, s.front+"/orders/"+order+"/cart", "bags=100").Status)
			secondTab <- postForm(s.t, s.front+"/orders/"+order+"/pay", "").Header.Get("Location")
		}))
		require.Contains(s.t, string(get(s.t, s.checksOut(order)).Body), "500.00 USD")
		require.Equal(s.t, s.pg.Rows(s.t, `SELECT checkout_intent_id FROM allscale.registrations ORDER BY 1`), s.pg.Rows(s.t, `SELECT id FROM shop.checkouts ORDER BY 1`))
		s.pays(<-secondTab)
		s.endsWith("100", "")

		order, _ = s.buys(1)
		s.changesCart(order, 2)
		s.whileCreating.Store(new(func() { postForm(s.t, s.front+"/orders/"+order+"/cancel", "") }))
		require.Equal(s.t, http.StatusConflict, postForm(s.t, s.front+"/orders/"+order+"/pay", "").Status)
	})
}

func TestAnExamplesThankYouPage(t *testing.T) {
	inTestShops(t, sellingShops, func(s *exampleShop) {
		order, checkout := s.buys(1)
		s.pageSays(order, "No payment has arrived yet.")
		s.whileAway(func() {
			s.pays(checkout)
			s.pageSays(order, "Your payment has arrived")
			require.Equal(s.t, http.StatusConflict, postForm(s.t, s.front+"/orders/"+order+"/pay", "").Status)
			require.Empty(s.t, s.pg.Rows(s.t, `TABLE shop.shipments`))
		})
		s.catchUp()
		s.pageSays(order, "Paid. Thank you!")

		order, checkout = s.buys(1)
		s.submits("/orders/"+order+"/cancel", "")
		s.pays(checkout)
		s.catchUp()
		s.pageSays(order, "A person will look at it.")
		s.ok("refund", "2", "--yes")
		s.pageSays(order, "Cancelled.")

		s.pageSays(s.pg.Text(s.t, `INSERT INTO shop.orders (bags) VALUES (1) RETURNING id`), "No payment has arrived yet.")
		s.toReceiver.failWith(unreachable)
		s.pageSays(order, "We cannot check")
		require.Equal(s.t, http.StatusNotFound, get(s.t, s.front+"/orders/unknown").Status)
	})
}

func TestAnExampleRefusesABadForm(t *testing.T) {
	inTestShops(t, sellingShops, func(s *exampleShop) {
		for _, form := range []string{"", "bags=1", "form_key=k", "form_key=k&bags=0", "form_key=k&bags=101", "form_key=k&bags=1.5", "form_key=k&bags=many"} {
			require.Equal(s.t, http.StatusBadRequest, postForm(s.t, s.front+"/buy", form).Status, form)
		}
		for _, action := range []string{"pay", "cart", "cancel", "card"} {
			require.Equal(s.t, http.StatusConflict, postForm(s.t, s.front+"/orders/unknown/"+action, "bags=1").Status, action)
		}
		require.Empty(s.t, s.pg.Rows(s.t, `TABLE shop.orders`))
	})
}
