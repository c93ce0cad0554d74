package verify

import (
	"strings"
	"time"
)

// HeaderRequestNonce carries an API request's nonce, to which a signed response is bound.
const HeaderRequestNonce = "X-Nonce"

// AllScaleRequest signs calls to AllScale's API.
var AllScaleRequest = withV1("X-Signature", Scheme{
	Name: "allscale-request",
	stamp: func(_ Message, s Stamp) []Field {
		return []Field{
			jsonContent,
			{"X-API-Key", s.Key},
			{"X-Timestamp", unixSeconds(s.Time)},
			{HeaderRequestNonce, s.Nonce},
		}
	},
	read: func(m Message) (signed, error) {
		values, err := required(m.Header, "X-Timestamp", HeaderRequestNonce)
		if err != nil {
			return signed{}, err
		}
		timestamp := values[0]
		nonce := values[1]
		at, err := parseUnix(timestamp, time.Second)
		return signed{lines(strings.ToUpper(m.Method), m.Path, m.Query, timestamp, nonce, hashHex(m.Body)), at}, err
	},
})
