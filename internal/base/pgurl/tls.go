package pgurl

import (
	"errors"
	"slices"
	"strings"
)

// From the weakest to the strongest.
var sslModes = []string{"", "disable", "allow", "prefer", "require", "verify-ca", "verify-full"}

var errValue = errors.New("has a value that is not understood: use sslmode, with one of " + strings.Join(sslModes[1:], ", "))

// tlsOptions collects the parameters by which different clients ask for TLS, and picks the strongest mode asked for.
type tlsOptions struct {
	jdbc          bool
	sslmode       string // as libpq's own parameter gave it
	strongest     int
	switchedOn    bool
	nonValidating bool
}

// add takes a folded parameter, and reports whether it is about TLS.
func (w *tlsOptions) add(name, value string) (isWish bool, err error) {
	on := slices.Contains([]string{"true", "1", "yes", "on", ""}, value)
	off := slices.Contains([]string{"false", "0", "no", "off"}, value)
	mode := slices.IndexFunc(sslModes, func(mode string) bool { return fold(mode) == value })
	if value == "noverify" {
		mode = slices.Index(sslModes, "require")
	}

	switch name {
	case "sslmode":
		if mode < 0 {
			return true, errValue
		}
		w.sslmode = sslModes[mode]
		w.want(w.sslmode)
	case "ssl", "tls", "requiressl", "usessl":
		switch {
		case on:
			w.switchedOn = true
			w.want("require")
		case off && (name == "requiressl" || w.jdbc): // false here means that TLS is not required, not that it is disabled
		case off:
			w.want("disable")
		case mode > 0:
			w.want(sslModes[mode])
		default:
			return true, errValue
		}
	case "sslaccept": // Prisma
		if value != "acceptinvalidcerts" {
			w.want("verify-full")
		}
	case "trustservercertificate": // .NET
		if !on {
			w.want("verify-full")
		}
	case "sslfactory": // JDBC
		switch {
		case strings.HasSuffix(value, ".nonvalidatingfactory"):
			w.nonValidating = true
		case strings.HasSuffix(value, ".defaultjavasslfactory"):
			w.want("verify-full")
		default:
			return true, errValue
		}
	default:
		return false, nil
	}
	return true, nil
}

func (w *tlsOptions) want(mode string) { w.strongest = max(w.strongest, slices.Index(sslModes, mode)) }

// mode returns the sslmode to use, or "" if no parameter asked for one.
func (w *tlsOptions) mode() string {
	// To JDBC, ssl=true by itself means that the certificate is checked.
	if w.jdbc && w.switchedOn && w.sslmode == "" && !w.nonValidating {
		return "verify-full"
	}
	return sslModes[w.strongest]
}
