package when

import (
	"bytes"
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // the container image has no zone files
)

// Zone is a time zone by its IANA name.
type Zone struct{ *time.Location }

// UnmarshalText reads a zone's name. Any letter case is accepted if the IANA spelling is in title case, such as
// Europe/Berlin, or in capitals, such as UTC.
func (z *Zone) UnmarshalText(raw []byte) (err error) {
	name := strings.ReplaceAll(strings.TrimSpace(string(raw)), " ", "_")
	titled := []byte(strings.ToLower(name))
	for i := range titled {
		if i == 0 || strings.ContainsRune("/_-", rune(titled[i-1])) {
			titled[i] = bytes.ToUpper(titled[i : i+1])[0]
		}
	}
	for _, spelling := range []string{name, string(titled), strings.ToUpper(name)} {
		// "Local" is refused, since a report could not then name its zone.
		z.Location, err = time.LoadLocation(spelling)
		if err == nil && z.Location != time.Local {
			return nil
		}
	}
	return fmt.Errorf("%q is not a time zone such as Europe/Berlin, America/New_York or UTC", raw)
}

// StartOfDay returns the first moment of a date in a zone, even where the clocks skip or repeat midnight.
func StartOfDay(year int, month time.Month, day int, zone *time.Location) time.Time {
	date := time.Date(year, month, day, 12, 0, 0, 0, time.UTC).Format(time.DateOnly)
	at := time.Date(year, month, day, 0, 0, 0, 0, zone).Add(-3 * time.Hour)
	for at.Format(time.DateOnly) < date {
		at = at.Add(15 * time.Minute)
	}
	return at
}

// Month is a month of the calendar.
type Month struct{ first time.Time }

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *Month) UnmarshalText(raw []byte) error {
	var ok bool
	layouts := []string{"2006-1", "2006/1", "2006.1", "1/2006", "1.2006", "1-2006", "Jan 2006", "January 2006", "2006年1月"}
	m.first, ok = first(layouts, strings.Join(strings.Fields(string(raw)), " "))
	if !ok {
		return fmt.Errorf("%q is not a month such as 2026-11", raw)
	}
	return nil
}

// In returns the first moment of the month in a zone, and the first moment of the next month.
func (m Month) In(zone *time.Location) (since, until time.Time) {
	year, month, _ := m.first.Date()
	return StartOfDay(year, month, 1, zone), StartOfDay(year, month+1, 1, zone)
}
