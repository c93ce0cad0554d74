package notify

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/notices"
)

func TestTextFromOutsideMeansNothingInAMessage(t *testing.T) {
	for _, hostile := range []string{
		"@channel", "@everyone", "<!here>", "<https://evil.example|refund>", "[refund](https://evil.example)", "www.evil.example", "~town-square",
		"a\r\nBcc: x@evil.example", "\n\nOrder 2: all is well", "\u202egnp", "`a`*b*", "&lt;!here&gt;", strings.Repeat("x", 2000),
	} {
		for _, kind := range casework.KindNames() {
			price := &store.Price{Amount: "1", Currency: hostile}
			c := backoffice.Case{
				Kind: kind, Store: &hostile, OrderID: &hostile, Detail: &hostile, Price: price, Coins: price, Expected: price, Asked: price, Paid: price,
			}
			m := Formatter{}.compose(news{newCases: true}, []notices.Untold{{Kind: kind}}, []backoffice.Case{c})
			require.NotRegexp(t, "[@<>&\\[\\]`*~|\r\u202e]|://|evil\\.", m.Text, "%s: %q", kind, hostile)
			require.Equal(t, 4, strings.Count(m.Text, "\n"), m.Text)
			require.Less(t, len(m.Text), 1000)
			require.Equal(t, "AllScale receiver: a case needs you", m.Subject)
		}
	}
	require.Equal(t, "#A-1001/2_b v1.2 Заказ", escapeMarkup("#A-1001/2_b v1.2 Заказ"))
}

func TestABadURLIsNamedAndNotQuoted(t *testing.T) {
	for _, address := range []string{"hush", "slak://hush", "smtp://u:hush@host/", "telegram://hush", "logger://", "smtp://hush%zz", "discord://"} {
		err := Check(secret.New(address))
		require.ErrorContains(t, err, "NOTIFY_URL", address)
		require.NotContains(t, err.Error(), "hush")
	}
	// Those of the manual. None is contacted.
	for _, address := range []string{
		"smtp://user:password@mail.example:587/?from=receiver@shop.example&to=you@shop.example",
		"telegram://123456:token@telegram?chats=123456", "discord://token@123456", "ntfy://ntfy.example/topic", "matrix://user:password@127.0.0.1:1",
	} {
		require.NoError(t, Check(secret.New(address)), address)
	}
}
