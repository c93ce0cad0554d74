package console

import (
	"fmt"
	"html/template"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

const maxShownBody = 64 << 10

var formats = template.FuncMap{
	"when":    func(t time.Time) string { return t.UTC().Format(time.DateTime) },
	"date":    func(t time.Time) string { return t.Format("2 Jan") },
	"age":     func(t time.Time) string { return max(0, time.Since(t)).Round(time.Second).String() },
	"count":   func(n int64) string { return grouped(strconv.FormatInt(n, 10)) },
	"grouped": grouped,
	"amount":  amount,
	"short":   short,
	"body":    body,
	"chain":   chainName,
	"method":  methodName,
	"tone":    statusTone,

	"explorer":    explorerURL,
	"checkout":    checkoutURL,
	"matchTone":   matchTone,
	"sendingTone": func(state string) string { return sendingTones[state] },
	"statusTone":  func(status payload.Status) string { return statusTone(int32(status)) },
	"statusWord":  func(status int32) string { return payload.Status(status).Word() },
	"statuses":    payload.Statuses,
	"matches":     func() []store.Match { return store.Matches },
	"day":         dayOrNothing,

	"kinds":     casework.KindNames,
	"happened":  casework.Happened,
	"advice":    casework.Advice,
	"allows":    casework.Allows,
	"commands":  casework.Commands,
	"closed":    casework.Closed,
	"canReopen": casework.CanReopen,
}

// amount formats a decimal with thousands separators and at least two places. It never rounds: only trailing zeros
// beyond the second place are dropped.
func amount(text string) string {
	whole, fraction, _ := strings.Cut(text, ".")
	fraction = strings.TrimRight(fraction, "0")
	return grouped(whole) + "." + fraction + "00"[min(2, len(fraction)):]
}

func grouped(digits string) string {
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func short(text string) string {
	if runes := []rune(text); len(runes) > 30 {
		return string(runes[:19]) + "…" + string(runes[len(runes)-8:])
	}
	return text
}

func body(raw []byte) string {
	text := payload.Storable(string(raw[:min(len(raw), maxShownBody)]))
	if len(raw) > maxShownBody {
		text += fmt.Sprintf("\n… and %d more bytes, which are kept in Postgres", len(raw)-maxShownBody)
	}
	return text
}

var chains = map[int64]struct{ name, explorer string }{
	1:        {"Ethereum", "etherscan.io"},
	10:       {"Optimism", "optimistic.etherscan.io"},
	56:       {"BNB Chain", "bscscan.com"},
	137:      {"Polygon", "polygonscan.com"},
	8453:     {"Base", "basescan.org"},
	42161:    {"Arbitrum", "arbiscan.io"},
	11155111: {"Sepolia (test)", "sepolia.etherscan.io"},
}

func chainName(id int64) string {
	if chain, known := chains[id]; known {
		return chain.name
	}
	return fmt.Sprintf("Chain %d", id)
}

var txHash = regexp.MustCompile(`^0x[0-9a-fA-F]{64}$`)

func explorerURL(p backoffice.Payment) string {
	if p.ChainID == nil || p.TxHash == nil || chains[*p.ChainID].explorer == "" || !txHash.MatchString(*p.TxHash) {
		return ""
	}
	return "https://" + chains[*p.ChainID].explorer + "/tx/" + *p.TxHash
}

func methodName(method int64) string {
	if name, known := map[int64]string{0: "Unknown", 1: "Wallet scan", 2: "WalletConnect", 3: "AllScale Pay"}[method]; known {
		return name
	}
	return fmt.Sprintf("Method %d", method)
}

// statusTone picks the colour of an intent's status.
func statusTone(status int32) string {
	switch {
	case payload.Status(status) == payload.StatusConfirmed:
		return "good"
	case status < 0:
		return "bad"
	default:
		return "wait"
	}
}

func matchTone(match store.Match) string {
	return map[store.Match]string{store.Matched: "good", store.WrongAmount: "bad", store.PaidTwice: "bad", store.TestCoins: "bad", store.Declined: "bad"}[match]
}

var sendingTones = map[string]string{"delivered": "good", "waiting": "wait", "parked": "bad", "dismissed": "bad"}

// checkoutURL links to a checkout's page. The id goes in the query, since an id may be text that a path cannot hold.
func checkoutURL(storeName, intentID string) string {
	return "/checkout?" + url.Values{"store": {storeName}, "id": {intentID}}.Encode()
}

func dayOrNothing(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.DateOnly)
}
