package config

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Size is a number of bytes, written plain or with KiB or MiB.
type Size int64

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Size) UnmarshalText(text []byte) error {
	digits := string(text)
	unit := int64(1)
	for suffix, size := range map[string]int64{"KiB": 1 << 10, "MiB": 1 << 20} {
		if rest, found := strings.CutSuffix(digits, suffix); found {
			digits = strings.TrimSpace(rest)
			unit = size
		}
	}
	count, err := strconv.ParseInt(digits, 10, 32)
	if err != nil || count < 1 {
		return fmt.Errorf("%q is not a size such as 65536, 64KiB or 1MiB", text)
	}
	*s = Size(count * unit)
	return nil
}

// Rate is a limit of Count in each period Per. A Count of 0 means no limit.
type Rate struct {
	Count int
	Per   time.Duration
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *Rate) UnmarshalText(text []byte) error {
	if string(text) == "off" {
		*r = Rate{}
		return nil
	}
	digits, unit, _ := strings.Cut(string(text), "/")
	per := map[string]time.Duration{"": time.Second, "s": time.Second, "m": time.Minute, "h": time.Hour}[unit]
	count, err := strconv.Atoi(digits)
	if err != nil || count < 0 || per == 0 {
		return fmt.Errorf("%q is not a rate such as 50, 50/s, 600/m or off", text)
	}
	*r = Rate{count, per}
	return nil
}

// Age is a long duration, written like 90d, 26w or 2y. 0 means off.
type Age time.Duration

const day = 24 * time.Hour

var (
	ageForm  = regexp.MustCompile(`^(\d{1,6}) ?([a-z]+?)s?$`)
	ageUnits = map[string]time.Duration{
		"s": time.Second, "min": time.Minute, "h": time.Hour, "hour": time.Hour, "d": day, "day": day, "w": 7 * day, "week": 7 * day, "y": 365 * day, "year": 365 * day,
	}
)

// UnmarshalText parses an age. It refuses a bare number and the unit m (minutes or months?), since misreading either
// could erase data that should be kept.
func (a *Age) UnmarshalText(raw []byte) error {
	text := strings.ToLower(string(raw))
	*a = 0
	if text == "off" || text == "0" {
		return nil
	}
	parts := append(ageForm.FindStringSubmatch(text), "", "", "")
	count, _ := strconv.ParseInt(parts[1], 10, 64)
	if unit := ageUnits[parts[2]]; unit > 0 && count > 0 && count <= int64(100*365*day/unit) {
		*a = Age(time.Duration(count) * unit)
		return nil
	}
	return fmt.Errorf("%q is not an age such as 90d, 26w, 2y or off", raw)
}

// Networks is a comma-separated list of CIDRs or single addresses.
type Networks struct{ Prefixes []netip.Prefix }

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Networks) UnmarshalText(text []byte) error {
	n.Prefixes = nil
	for item := range strings.FieldsSeq(strings.ReplaceAll(string(text), ",", " ")) {
		prefix, err := netip.ParsePrefix(item)
		if address, addressErr := netip.ParseAddr(item); addressErr == nil {
			prefix, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return fmt.Errorf("%q is not an address or a CIDR such as 203.0.113.0/24", item)
		}
		// Clients are compared as IPv4, so ::ffff:a.b.c.d would never match.
		if prefix.Addr().Is4In6() && prefix.Bits() >= 96 {
			prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
		}
		n.Prefixes = append(n.Prefixes, prefix.Masked())
	}
	// A template that came out as "," must not mean "allow all".
	if len(n.Prefixes) == 0 && strings.Contains(string(text), ",") {
		return errors.New("the list has commas but no address")
	}
	return nil
}
