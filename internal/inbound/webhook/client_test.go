package webhook

import (
	"net/http"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
)

var proxies = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fd00::/8")}

func client(remote string, forwarded ...string) string {
	return clientAddress(&http.Request{RemoteAddr: remote, Header: http.Header{"X-Forwarded-For": forwarded}}, proxies).String()
}

func TestClientAddress(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{client("192.0.2.1:1", "203.0.113.9"), "192.0.2.1"},
		{client("10.0.0.1:1"), "10.0.0.1"},
		{client("10.0.0.1:1", "198.51.100.1, 203.0.113.9, 10.0.0.2"), "203.0.113.9"},
		{client("10.0.0.1:1", "198.51.100.1", "203.0.113.9:4711"), "203.0.113.9"},
		{client("[fd00::1%eth0]:1", "[2001:db8::9]:4711"), "2001:db8::9"},
		{client("[::ffff:10.0.0.1]:1", "[2001:db8::9],fd00::2"), "2001:db8::9"},
		{client("10.0.0.1:1", "::ffff:203.0.113.9"), "203.0.113.9"},
		{client("10.0.0.1:1", "10.0.0.3, 10.0.0.2"), "10.0.0.3"},
		{client("10.0.0.1:1", "203.0.113.9, unknown"), "invalid IP"},
	} {
		require.Equal(t, c.want, c.got)
	}
}

// Nothing that a client writes into the header changes who it is taken for.
func FuzzClientAddress(f *testing.F) {
	f.Add("10.0.0.2, [::1]:80,")
	f.Fuzz(func(t *testing.T, claimed string) {
		require.Equal(t, "192.0.2.1", client("192.0.2.1:1", claimed))
		require.Equal(t, "192.0.2.1", client("10.0.0.1:1", claimed+", 192.0.2.1"))
		if address, err := netip.ParseAddr(client("10.0.0.1:1", claimed)); err == nil {
			require.False(t, address.Is4In6() || address.Zone() != "", "an allowlist would never match %s", address)
		}
	})
}
