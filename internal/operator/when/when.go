// Package when reads times as operators give them on the command line.
package when

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Since is a time, or a span back from now.
type Since struct{ At time.Time }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Since) UnmarshalText(raw []byte) (err error) {
	text := string(raw)
	if days, err := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 16); err == nil && strings.HasSuffix(text, "d") {
		text = strconv.FormatUint(days*24, 10) + "h"
	}
	if span, err := time.ParseDuration(text); err == nil && span >= 0 {
		s.At = time.Now().Add(-span)
		return nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly, time.DateTime, "2006-01-02T15:04:05"} {
		if s.At, err = time.Parse(layout, text); err == nil {
			return nil
		}
	}
	return fmt.Errorf("%q is not a span such as 24h or 7d, a date such as 2026-01-31, or an RFC 3339 time", raw)
}

// Clock is Unix seconds, with a fraction for Allxon's milliseconds, or an RFC 3339 time.
type Clock struct{ at time.Time }

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *Clock) UnmarshalText(text []byte) (err error) {
	if seconds, err := payload.ParseAmount(string(text)); err == nil {
		if millis := decimal.RequireFromString(seconds.String()).Shift(3); millis.LessThan(decimal.New(1, 14)) {
			c.at = time.UnixMilli(millis.IntPart())
			return nil
		}
	}
	if c.at, err = time.Parse(time.RFC3339, string(text)); err != nil {
		return fmt.Errorf("%q is neither Unix seconds nor an RFC 3339 time", text)
	}
	return nil
}

// OrNow is the present if no time was given.
func (c Clock) OrNow() time.Time { return cmp.Or(c.at, time.Now()) }
