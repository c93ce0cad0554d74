package diagnose_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/diagnose"
)

func TestTheBodyComesOutExactly(t *testing.T) {
	for _, saved := range []string{
		"POST /a%20b?q=1 HTTP/1.1\r\nX-Id: 7\r\nContent-Length: 4\r\n\r\n{\r\n}",
		"\uFEFF\nPOST /a%20b?q=1 HTTP/2\nx-id: 7\ncontent-length: 4\n\n{\r\n}\n",
		"POST http://host.example/a%20b?q=1 HTTP/1.1\nX-Id: 7\n\n{\r\n}",
		"POST /a%20b?q=1 HTTP/1.1\r\nX-Id: 7\r\nTransfer-Encoding: chunked\r\n\r\n3\r\n{\r\n\r\n1\r\n}\r\n0\r\n\r\n",
		"POST /a%20b?q=1 HTTP/1.1\r\nX-Id: 7\r\nTransfer-Encoding: chunked\r\n\r\n{\r\n}",
	} {
		m, err := diagnose.ParseCapture([]byte(saved))
		require.NoError(t, err, saved)
		require.Equal(t, []string{"POST", "/a%20b", "q=1", "7", "{\r\n}"}, []string{m.Method, m.Path, m.Query, m.Header.Get("X-Id"), string(m.Body)}, saved)
	}
}

func TestDamageIsNamedAndNotQuoted(t *testing.T) {
	for saved, want := range map[string]string{
		"v1=hush":                                    "first line",
		"POST / HTTP/1.1\nv1=hush\n":                 "header line",
		"\xff\xfeP\x00O\x00S\x00T\x00":               "UTF-16",
		"HTTP/1.1 200 OK\nContent-Length: 9\n\nhush": "Content-Length is 9 but its body has 4",
		"HTTP/1.1 200 OK\nContent-Length: 2\n\nhush": "Content-Length is 2 but its body has 4",
	} {
		_, err := diagnose.ParseCapture([]byte(saved))
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hush")
	}
}
