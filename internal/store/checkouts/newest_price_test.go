package checkouts_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
)

// The later checkout always has the lower id, which would lose a tie.
func TestAnOrdersLastRegistrationSetsItsPrice(t *testing.T) {
	_, pg := storetest.SetUp(t)
	for order, register := range map[string]string{
		"one transaction": `
			SELECT allscale.expect_payment('default', 'a2', 'one transaction', 5, 'USD');
			SELECT allscale.expect_payment('default', 'a1', 'one transaction', 500, 'USD')`,
		"one batch": `
			SELECT allscale.register_batch('{default,default}', '{b2,b1}', '{one batch,one batch}', '{5,500}', '{USD,USD}', '{f,f}')`,
		"clock set back": `
			SELECT allscale.expect_payment('default', 'c2', 'clock set back', 5, 'USD');
			UPDATE allscale.registrations SET registered_at = now() + interval '3 days' WHERE checkout_intent_id = 'c2';
			SELECT allscale.expect_payment('default', 'c1', 'clock set back', 500, 'USD')`,
		"repeated": `
			SELECT allscale.expect_payment('default', 'd2', 'repeated', 5, 'USD');
			SELECT allscale.expect_payment('default', 'd1', 'repeated', 500, 'USD');
			SELECT allscale.expect_payment('default', 'd2', 'repeated', 5, 'USD')`,
	} {
		t.Run(order, func(t *testing.T) {
			pg.Run(t, register)
			require.Equal(t, "500", pg.Text(t, `SELECT amount FROM allscale.order_price('default', $1, false)`, order))
		})
	}
}
