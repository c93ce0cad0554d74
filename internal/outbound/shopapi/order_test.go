package shopapi

import (
	"fmt"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/require"
)

func TestAPriceIsRoundedOnlyByTheErrorOfAFloat(t *testing.T) {
	const refused = "whole hundredths"
	for amount, want := range map[string]string{
		"12.340":              "1234 cents, 12.340",
		"19.990000000000002":  "1999 cents, 19.99",
		"19.989999999999998":  "1999 cents, 19.99",
		"0.30000000000000004": "30 cents, 0.30",
		"0.10000000000002274": "10 cents, 0.10", // 1000.1 - 1000
		"99.9999999999986":    "10000 cents, 100.00",
		"123456789.10000001":  "12345678910 cents, 123456789.10",
		"19.991":              refused,
		"19.995":              refused,
		"19.990001":           refused,
		"19.99000001":         refused,
		"123456789.1001":      refused,
		"1000000000000.001":   refused,
		"5.5e-17":             "above 0",
	} {
		var body orderBody
		require.NoError(t, json.Unmarshal(fmt.Appendf(nil, `{"order_id":"A","price":{"amount":%s,"currency":"USD"}}`, amount), &body))
		order, expected, err := body.order()
		if err != nil {
			require.ErrorContains(t, err, want, amount)
		} else {
			require.Equal(t, want, fmt.Sprint(order.AmountCents, " cents, ", expected.Price.Amount), amount)
		}
	}
}
