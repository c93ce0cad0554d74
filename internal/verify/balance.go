package verify

import (
	"encoding/hex"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

var balanceAuthorization = regexp.MustCompile(`^BalanceAPIAuth .*:([0-9a-f]{64})$`)

// Balance signs requests to Balance Custody's API. It does not cover the query.
var Balance = Scheme{
	Name:   "balance",
	Window: 15 * time.Minute,
	stamp: func(_ Message, s Stamp) []Field {
		return []Field{jsonContent, {"Date", s.Time.UTC().Format(http.TimeFormat)}, {"User-Agent", "allscale-receiver"}}
	},
	read: func(m Message) (signed, error) {
		values, err := required(m.Header, "Content-Type", "Date", "User-Agent")
		if err != nil {
			return signed{}, err
		}
		at, err := http.ParseTime(values[1])
		if err != nil {
			return signed{}, fmt.Errorf("%w: Date is not an HTTP date", ErrTimestamp)
		}
		bodyHash := ""
		if len(m.Body) > 0 {
			bodyHash = hashHex(m.Body)
		}
		return signed{strings.Join([]string{strings.ToUpper(m.Method), values[0], m.Path, bodyHash, unixSeconds(at)}, ","), at}, nil
	},
	sign: func(key secret.Text, content signed) string {
		return hex.EncodeToString(mac(key.Reveal(), content.text))
	},
	carry: func(accessID, signature string) Field {
		return Field{"Authorization", "BalanceAPIAuth " + accessID + ":" + signature}
	},
	signature: func(h http.Header) (string, error) {
		match := balanceAuthorization.FindStringSubmatch(h.Get("Authorization"))
		if match == nil {
			return "", fmt.Errorf("%w: Authorization is not BalanceAPIAuth <access id>:<hex>", ErrHeader)
		}
		return match[1], nil
	},
}
