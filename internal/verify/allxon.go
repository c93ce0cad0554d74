package verify

import (
	"encoding/hex"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

var allxonAuthorization = regexp.MustCompile(`^ALLXON-SIG1 Credential="[^"]*", ?Signature="([0-9a-f]{64})"$`)

// Allxon signs requests to Allxon's API. It does not cover the body, so it can
// never authenticate a payment.
var Allxon = Scheme{
	Name:   "allxon",
	Window: 10 * time.Minute,
	stamp: func(_ Message, s Stamp) []Field {
		return []Field{{"X-Allxon-Epoch", strconv.FormatInt(s.Time.UnixMilli(), 10)}}
	},
	read: func(m Message) (signed, error) {
		epoch, err := required(m.Header, "X-Allxon-Epoch")
		if err != nil {
			return signed{}, err
		}
		target := m.Path
		if m.Query != "" {
			target += "?" + m.Query
		}
		at, err := parseUnix(epoch[0], time.Millisecond)
		return signed{strings.ToUpper(m.Method) + target + epoch[0], at}, err
	},
	sign: func(key secret.Text, content signed) string {
		hour := strconv.FormatInt(content.at.UnixMilli()/time.Hour.Milliseconds(), 10)
		signingKey := hex.EncodeToString(mac(key.Reveal(), hour))
		return hex.EncodeToString(mac(signingKey, content.text))
	},
	carry: func(keyID, signature string) Field {
		return Field{"Authorization", `ALLXON-SIG1 Credential="` + keyID + `",Signature="` + signature + `"`}
	},
	signature: func(h http.Header) (string, error) {
		match := allxonAuthorization.FindStringSubmatch(h.Get("Authorization"))
		if match == nil {
			return "", fmt.Errorf(`%w: Authorization is not ALLXON-SIG1 Credential="<key id>",Signature="<hex>"`, ErrHeader)
		}
		return match[1], nil
	},
}
