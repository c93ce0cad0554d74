// Package when reads times as operators give them on the command line.
package when

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Since is a flag's value: a moment, or a span back from the present, such as 90m.
type Since struct {
	At   time.Time
	text string
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Since) UnmarshalText(raw []byte) (err error) {
	s.text = string(raw)
	s.At, err = Parse(s.text, time.Now())
	return err
}

// In parses the flag's text again, as a time in the given zone. It returns the zero time if the flag was not given.
func (s Since) In(zone *time.Location) time.Time {
	at, _ := parseIn(s.text, time.Now().In(zone)) // the text has parsed before, or is empty
	return at
}

// Parse reads a moment, or a span back from now. A moment is in UTC unless the text names an offset.
func Parse(text string, now time.Time) (time.Time, error) {
	return parseIn(text, now.UTC())
}

func parseIn(text string, now time.Time) (time.Time, error) {
	text = strings.Join(strings.Fields(text), " ")
	at, err := back(text, now)
	if errors.Is(err, errNotATime) {
		at, err = moment(text, now.Location())
	}
	if err != nil {
		return time.Time{}, fmt.Errorf("%q %w", text, err)
	}
	return at, nil
}

var (
	errNotATime = errors.New("is not a span such as 90m or 7d, today, yesterday, a date such as 2026-01-31 14:00, or Unix seconds")
	span        = regexp.MustCompile(`^(\d{1,5}) ?([a-z]+?)s?$`)
)

func back(text string, now time.Time) (time.Time, error) {
	lower := strings.TrimSuffix(strings.ToLower(text), " ago")
	year, month, day := now.Date()
	today := StartOfDay(year, month, day, now.Location())
	yesterday := StartOfDay(year, month, day-1, now.Location())
	if at, named := map[string]time.Time{"now": now, "today": today, "yesterday": yesterday}[lower]; named {
		return at, nil
	}
	parts := append(span.FindStringSubmatch(lower), "", "", "")
	count, _ := strconv.Atoi(parts[1])
	switch parts[2] {
	case "d", "day":
		return now.AddDate(0, 0, -count), nil
	case "w", "wk", "week":
		return now.AddDate(0, 0, -7*count), nil
	case "mo", "month":
		return monthsBack(now, count), nil
	case "y", "yr", "year":
		return monthsBack(now, 12*count), nil
	case "hr", "hour":
		lower = parts[1] + "h"
	case "min", "minute":
		lower = parts[1] + "m"
	case "sec", "second":
		lower = parts[1] + "s"
	case "m":
		if strings.Contains(text, "M") {
			return now, errors.New("is ambiguous: write min for minutes, or mo for months")
		}
	}
	if length, err := time.ParseDuration(strings.ReplaceAll(lower, " ", "")); err == nil && length >= 0 {
		return now.Add(-length), nil
	}
	return now, errNotATime
}

// monthsBack subtracts months, and stops at the end of a shorter month: a month before 31 March is 28 February, where
// AddDate would give 3 March.
func monthsBack(now time.Time, months int) time.Time {
	then := now.AddDate(0, -months, 0)
	if then.Day() != now.Day() {
		return then.AddDate(0, 0, -then.Day())
	}
	return then
}

// Clock is a flag's value: a date and time, or Unix seconds. The seconds may have a fraction, since the Allxon
// signature scheme uses milliseconds.
type Clock struct{ at time.Time }

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *Clock) UnmarshalText(text []byte) (err error) {
	if seconds, err := payload.ParseAmount(string(text)); err == nil {
		if millis := decimal.RequireFromString(seconds.String()).Shift(3); millis.LessThan(decimal.New(1, 14)) {
			c.at = time.UnixMilli(millis.IntPart())
			return nil
		}
	}
	c.at, err = Parse(string(text), time.Now())
	return err
}

// OrNow returns the time that was given, or the present if none was.
func (c Clock) OrNow() time.Time { return cmp.Or(c.at, time.Now()) }
