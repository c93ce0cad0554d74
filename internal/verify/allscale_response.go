package verify

import (
	"fmt"
	"strconv"
	"time"
)

// HeaderResponseNonce carries a signed response's own nonce.
const HeaderResponseNonce = "X-Response-Nonce"

const headerEchoedNonce = "X-Request-Nonce"

// AllScaleResponse signs the API's replies. The request's nonce is taken from
// the request, never from its echo in the reply.
var AllScaleResponse = withV1("X-Response-Signature", Scheme{
	Name: "allscale-response",
	stamp: func(m Message, s Stamp) []Field {
		return []Field{
			{"X-Request-Id", s.ID},
			{headerEchoedNonce, m.Request.Header.Get(HeaderRequestNonce)},
			{"X-Response-Timestamp", unixSeconds(s.Time)},
			{HeaderResponseNonce, s.Nonce},
		}
	},
	read: func(m Message) (signed, error) {
		values, err := required(m.Header, "X-Response-Timestamp", HeaderResponseNonce)
		if err != nil {
			return signed{}, err
		}
		sent, err := required(m.Request.Header, HeaderRequestNonce)
		if err != nil {
			return signed{}, fmt.Errorf("in the request: %w", err)
		}
		if echo := m.Header.Get(headerEchoedNonce); echo != "" && echo != sent[0] {
			return signed{}, fmt.Errorf("%w: %s shows that this answers another request", ErrHeader, headerEchoedNonce)
		}
		timestamp := values[0]
		nonce := values[1]
		at, err := parseUnix(timestamp, time.Second)
		text := lines(strconv.Itoa(m.Status), m.Request.Path, sent[0], hashHex(m.Request.Body), timestamp, nonce, hashHex(m.Body))
		return signed{text, at}, err
	},
})
