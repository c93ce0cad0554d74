package allscale_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
)

// These URLs are only ever parsed.
func TestANewCheckoutMustBeFitToHandOn(t *testing.T) {
	const good = "https://pay.example/c?a=1#b"
	for name, c := range map[string]struct{ id, url, fault string }{
		"https":          {"c", good, ""},
		"loopback":       {"c", "http://127.0.0.1:8082/pay/c", ""},
		"localhost":      {"c", "http://localhost/pay/c", ""},
		"http":           {"c", "http://pay.example/c", "checkout_url is not https"},
		"near loopback":  {"c", "http://127.0.0.1.example/c", "checkout_url is not https"},
		"script":         {"c", "javascript:alert(1)", "checkout_url is not"},
		"no host":        {"c", "https://:443/c", "checkout_url is not a URL"},
		"no URL":         {"c", "", "checkout_url is not a URL"},
		"user":           {"c", "https://pay.example@other.example/", "checkout_url has a user"},
		"900 KB":         {"c", good + strings.Repeat("x", 900<<10), "checkout_url is longer than"},
		"line break":     {"c", good + "\r\nSet-Cookie:a=b", "checkout_url has a space, a line break"},
		"line separator": {"c", good + "\u2028", "checkout_url has a space, a line break"},
		"NUL":            {"c", good + "\x00", "checkout_url has a space, a line break"},
		"no id":          {"", good, "checkout's id"},
		"long id":        {strings.Repeat("c", 1001), good, "checkout's id"},
		"padded id":      {" c", good, "checkout's id"},
		"id of 2 lines":  {"c\nd", good, "checkout's id"},
		"id with slash":  {"c/d", good, "checkout's id"},
	} {
		t.Run(name, func(t *testing.T) {
			answered := allscale.Checkout{ID: c.id, URL: c.url}
			payload, err := json.Marshal(answered)
			require.NoError(t, err)
			client, _ := setUp(t, func(_ int, r *reply) { r.Body = fmt.Sprintf(`{"code":0,"payload":%s}`, payload) })
			created, err := client.Create(t.Context(), shop, allscale.Order{AmountCents: 100, Currency: 1})
			if c.fault == "" {
				require.NoError(t, err)
				require.Equal(t, answered, created)
			} else {
				require.ErrorContains(t, err, c.fault)
			}
		})
	}
}
