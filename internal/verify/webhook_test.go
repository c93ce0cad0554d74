package verify_test

import (
	"crypto/sha256"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv/property"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

var (
	key = secret.New("st_example_secret")
	now = time.Unix(1716501000, 0)
)

// accepted takes the same steps as the server.
func accepted(m verify.Message, key secret.Text, now time.Time) bool {
	webhook, signature, err := verify.ParseHeaders(m.Header)
	if err != nil {
		return false
	}
	if _, err := webhook.CheckTime(now); err != nil {
		return false
	}
	webhook.Method = m.Method
	webhook.Path = m.Path
	webhook.Query = m.Query
	webhook.BodyHash = sha256.Sum256(m.Body)
	return webhook.SignedBy(signature, key)
}

func signed(t require.TestingT, m verify.Message, id, nonce string, key secret.Text) verify.Message {
	m.Method = http.MethodPost
	m.Header = http.Header{}
	_, err := verify.AllScaleWebhook.Sign(m, verify.Stamp{Time: now, ID: id, Nonce: nonce}, key)
	require.NoError(t, err)
	return m
}

func TestTheServersCheckPassesTheVectors(t *testing.T) {
	for _, v := range vectors(t, verify.AllScaleWebhook) {
		require.True(t, accepted(v.received(verify.AllScaleWebhook), secret.New(v.Secret), v.time()))
	}
}

func TestAnySingleChangeToASignedRequestFails(t *testing.T) {
	token := rapid.StringMatching(`[!-~]{1,40}`)
	property.Check(t, func(t *rapid.T) {
		original := verify.Message{Path: "/" + token.Draw(t, "path"), Query: token.Draw(t, "query"), Body: rapid.SliceOfN(rapid.Byte(), 1, 200).Draw(t, "body")}
		original = signed(t, original, token.Draw(t, "id"), token.Draw(t, "nonce"), key)
		require.True(t, accepted(original, key, now))

		for _, part := range []string{"path", "query", "body", "secret", "X-Webhook-Id", "X-Webhook-Timestamp", "X-Webhook-Nonce", "X-Webhook-Signature"} {
			m := original
			key := key
			m.Header = m.Header.Clone()
			switch part {
			case "path":
				m.Path = changeOneByte(t, m.Path)
			case "query":
				m.Query = changeOneByte(t, m.Query)
			case "body":
				m.Body = []byte(changeOneByte(t, string(m.Body)))
			case "secret":
				key = secret.New(changeOneByte(t, key.Reveal()))
			default:
				m.Header.Set(part, changeOneByte(t, m.Header.Get(part)))
			}
			require.False(t, accepted(m, key, now), part)
		}
		original.Method = http.MethodPut
		require.False(t, accepted(original, key, now))
	})
}

func changeOneByte(t *rapid.T, text string) string {
	at := rapid.IntRange(0, len(text)-1).Draw(t, "at")
	noise := rapid.ByteRange(1, 255).Draw(t, "noise")
	return rapid.SampledFrom([]string{
		text[:at] + text[at+1:],
		text[:at] + string([]byte{noise}) + text[at:],
		text[:at] + string([]byte{text[at] ^ noise}) + text[at+1:],
	}).Draw(t, "change")
}

func TestTheEmptySecretVerifiesNothing(t *testing.T) {
	require.False(t, accepted(signed(t, verify.Message{Path: "/"}, "id", "nonce", secret.Text{}), secret.Text{}, now))
}

func TestTimestamps(t *testing.T) {
	for text, want := range map[string]string{
		"1716500699":           "301 s behind this clock",
		"1716501301":           "301 s ahead of this clock",
		"1716501000000":        "ahead of this clock",
		"18446744075426052616": "not a Unix time", // now, plus 2^64
		"+1716501000":          "not a Unix time",
		"1716501000.0":         "not a Unix time",
	} {
		_, err := verify.Webhook{Timestamp: text}.CheckTime(now)
		require.ErrorIs(t, err, verify.ErrTimestamp, text)
		require.ErrorContains(t, err, want)
	}
}

func TestPathForms(t *testing.T) {
	require.Equal(t, []string{"/a%20b+c", "/a b+c"}, verify.PathForms("/a%20b+c"))
	for _, path := range []string{"/plain", "/bad%zz", "/line%0Abreak"} {
		require.Equal(t, []string{path}, verify.PathForms(path))
	}
}

// Whatever the headers, only the ones that were signed get in.
func FuzzHeaders(f *testing.F) {
	good := signed(f, verify.Message{Path: "/"}, "whk_1", "nonce", key)
	names := []string{"X-Webhook-Id", "X-Webhook-Timestamp", "X-Webhook-Nonce", "X-Webhook-Signature"}
	signature := good.Header.Get(names[3])
	f.Add("whk_1", "1716501000", "nonce", signature)
	f.Add("whk_1", "01716501000", "nonce", signature)
	f.Add("whk_1", "1716501000", "nonce", strings.TrimSuffix(signature, "="))
	f.Add(strings.Repeat("x", 256), "281474976710655", "", "v1=")

	f.Fuzz(func(t *testing.T, id, timestamp, nonce, signature string) {
		m := good
		unchanged := true
		m.Header = http.Header{}
		for i, value := range []string{id, timestamp, nonce, signature} {
			m.Header.Set(names[i], value)
			unchanged = unchanged && value == good.Header.Get(names[i])
		}
		require.Equal(t, unchanged, accepted(m, key, now))
		_, err := verify.AllScaleWebhook.Verify(m, key, now)
		require.Equal(t, unchanged, err == nil)
	})
}

func BenchmarkVerify(b *testing.B) {
	m := signed(b, verify.Message{Path: "/webhooks/allscale", Body: sample.Payment()}, "whk_1", "b4d9a2a1-9c2b-4df4-8b8e-2a13a45fd321", key)
	b.ReportAllocs()
	for b.Loop() {
		if !accepted(m, key, now) {
			b.Fatal("refused")
		}
	}
}
