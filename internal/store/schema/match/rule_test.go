package match_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// No background loop runs in these tests, so each decides what has been reviewed.
func TestMain(m *testing.M) { testenv.Main(m) }

// example is a payment beside its registration. A price is an amount and a currency, and
// a price that was paid in a fiat currency also has AllScale's number for that.
type example struct {
	paid, expected       string
	orderPrice           string // that of a newer checkout of the order
	testCoins, testOrder bool
	byPerson, orderPaid  bool
	want                 string
}

var examples = map[string]example{
	"the right price":                 {paid: "12.34 USD 1", expected: "12.34 USD", want: "matched"},
	"the same price at a finer scale": {paid: "10.000000 USDT", expected: "10 USDT", want: "matched"},
	"a cent short":                    {paid: "12.33 USD 1", expected: "12.34 USD", want: "wrong_amount"},
	"a cent over":                     {paid: "12.35 USD 1", expected: "12.34 USD", want: "wrong_amount"},
	"another currency":                {paid: "12.34 EUR 44", expected: "12.34 USD", want: "wrong_amount"},
	"a currency by its number":        {paid: "12.34 MXN 83", expected: "12.34 83", want: "matched"},
	"another currency's number":       {paid: "12.34 USD 1", expected: "12.34 83", want: "wrong_amount"},

	"USDC for USDT":           {paid: "10 USDC", expected: "10 USDT", want: "matched"},
	"USDT for USDC":           {paid: "10 USDT", expected: "10 USDC", want: "matched"},
	"another coin":            {paid: "10 DAI", expected: "10 USDT", want: "wrong_amount"},
	"a coin for a fiat price": {paid: "10 USDT", expected: "10 USD", want: "wrong_amount"},
	"fiat for a coin price":   {paid: "10 USD 1", expected: "10 USDT", want: "wrong_amount"},

	"a fine price, rounded down":         {paid: "34.12 USD 1", expected: "34.1234 USD", want: "matched"},
	"a fine price, rounded up":           {paid: "34.13 USD 1", expected: "34.1234 USD", want: "matched"},
	"a fine price, exactly":              {paid: "34.1234 USDT", expected: "34.1234 USDT", want: "matched"},
	"a fine price, rounded too far down": {paid: "34.11 USD 1", expected: "34.1234 USD", want: "wrong_amount"},
	"a fine price, rounded too far up":   {paid: "34.14 USD 1", expected: "34.1234 USD", want: "wrong_amount"},
	"a fine price, and another as fine":  {paid: "34.125 USDT", expected: "34.1234 USDT", want: "wrong_amount"},

	"a cart that has grown":          {paid: "5 USD 1", expected: "5 USD", orderPrice: "500 USD", want: "wrong_amount"},
	"a cart that has shrunk":         {paid: "500 USD 1", expected: "500 USD", orderPrice: "5 USD", want: "wrong_amount"},
	"a cart in another currency":     {paid: "5 USD 1", expected: "5 USD", orderPrice: "5 EUR", want: "wrong_amount"},
	"an older checkout, same price":  {paid: "5 USD 1", expected: "5 USD", orderPrice: "5.00 USD", want: "matched"},
	"the order's price, not its own": {paid: "500 USD 1", expected: "5 USD", orderPrice: "500 USD", want: "wrong_amount"},
	"a person takes the older price": {paid: "5 USD 1", expected: "5 USD", orderPrice: "500 USD", byPerson: true, want: "matched"},

	"no price":                   {paid: "5 USDT", want: "unregistered"},
	"no price, in test coins":    {paid: "5 USDT", testCoins: true, want: "unregistered"},
	"no price, for a paid order": {paid: "5 USDT", orderPaid: true, want: "unregistered"},

	"test coins for a real order":       {paid: "5 USDT", expected: "5 USDT", testCoins: true, want: "test_coins"},
	"too few test coins for a real one": {paid: "1 USDT", expected: "5 USDT", testCoins: true, want: "test_coins"},
	"test coins for a test order":       {paid: "5 USDT", expected: "5 USDT", testCoins: true, testOrder: true, want: "matched"},
	"real coins for a test order":       {paid: "5 USDT", expected: "5 USDT", testOrder: true, want: "matched"},

	"the right price for a paid order": {paid: "5 USDT", expected: "5 USDT", orderPaid: true, want: "paid_twice"},
	"a wrong price for a paid order":   {paid: "1 USDT", expected: "5 USDT", orderPaid: true, want: "wrong_amount"},

	"a person takes a wrong price":       {paid: "1 USDT", expected: "5 USDT", byPerson: true, want: "matched"},
	"a person takes test coins":          {paid: "5 USDT", expected: "5 USDT", testCoins: true, byPerson: true, want: "matched"},
	"a person takes one with no price":   {paid: "5 USDT", byPerson: true, want: "matched"},
	"a person cannot pay an order twice": {paid: "5 USDT", expected: "5 USDT", byPerson: true, orderPaid: true, want: "paid_twice"},
}

func TestTheRule(t *testing.T) {
	_, pg := storetest.SetUp(t)
	for name, e := range examples {
		assert.Equal(t, e.want, pg.Text(t, `
			SELECT allscale.match_rule(
				jsonb_populate_record(NULL::allscale.match_facts, jsonb_build_object(
					'paid_amount', paid[1], 'paid_currency', paid[2], 'paid_currency_number', paid[3], 'test_coins', $3::boolean,
					'expected_amount', expected[1], 'expected_currency', expected[2], 'test_order', $4::boolean, 'by_person', $5::boolean,
					'order_amount', newer[1], 'order_currency', newer[2])),
				order_paid => $6)
			FROM (VALUES ($1::text[], $2::text[], $7::text[])) prices (paid, expected, newer)`,
			strings.Fields(e.paid), strings.Fields(e.expected), e.testCoins, e.testOrder, e.byPerson, e.orderPaid, strings.Fields(e.orderPrice)), name)
	}
}
