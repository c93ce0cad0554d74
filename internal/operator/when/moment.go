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
)

var (
	unix     = regexp.MustCompile(`^@?(\d{9,10}(\.\d{1,9})?|\d{13})$`)
	yearLast = regexp.MustCompile(`^(\d\d?)[-/.](\d\d?)[-/.](\d\d|\d{4})$`)
	// A date, and then perhaps a time of day and a zone.
	dateAndTime = regexp.MustCompile(`^(.+?)(?:(?:,? |T)(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?) ?(.*))?$`)

	dateLayouts = []string{
		"2006-1-2", "2006/1/2", "2006.1.2", "20060102", "2006-1", "2006/1", "2006", "2006年1月2日",
		"2 Jan 2006", "2 January 2006", "2-Jan-2006", "Jan 2 2006", "January 2 2006", "Jan 2006", "January 2006", "Mon 2 Jan 2006",
	}
	clockLayouts = []string{"15:04", "15:04:05", "3:04PM", "3:04:05PM"}
	zoneLayouts  = []string{"Z07:00", "Z0700", "Z07"}
)

func moment(text string, local *time.Location) (time.Time, error) {
	if match := unix.FindStringSubmatch(text); match != nil {
		seconds := decimal.RequireFromString(match[1])
		if len(match[1]) == 13 && match[2] == "" {
			seconds = seconds.Shift(-3)
		}
		return time.UnixMicro(seconds.Shift(6).IntPart()).UTC(), nil
	}
	match := dateAndTime.FindStringSubmatch(strings.ToUpper(text))
	if match == nil {
		return time.Time{}, errNotATime
	}
	date, err := yearFirst(strings.ReplaceAll(match[1], ",", ""))
	if err != nil {
		return time.Time{}, err
	}
	day, isDay := first(dateLayouts, date)
	clock, isClock := first(clockLayouts, cmp.Or(strings.ReplaceAll(match[2], " ", ""), "0:00"))
	zone, isZone := first(zoneLayouts, cmp.Or(strings.TrimPrefix(strings.TrimPrefix(match[3], "UTC"), "GMT"), "Z"))
	switch {
	case !isDay || !isClock || day.Year() < 1900 && len(date) == 4:
		return time.Time{}, errNotATime
	case !isZone:
		return time.Time{}, errors.New("has a zone that could be several: write an offset, such as +01:00")
	case match[2] == "":
		return StartOfDay(day.Year(), day.Month(), day.Day(), local), nil
	case match[3] != "":
		local = time.UTC
	}
	_, offset := zone.Zone()
	return time.Date(day.Year(), day.Month(), day.Day(), clock.Hour(), clock.Minute(), clock.Second()-offset, clock.Nanosecond(), local), nil
}

// yearFirst rewrites a date such as 31/01/2026 with its year first. It returns an error if the date can be read in more
// than one way.
func yearFirst(date string) (string, error) {
	match := yearLast.FindStringSubmatch(date)
	if match == nil {
		return date, nil
	}
	day, _ := strconv.Atoi(match[1])
	month, _ := strconv.Atoi(match[2])
	if len(match[3]) == 2 || day <= 12 && month <= 12 && day != month {
		return "", errors.New("is ambiguous, since countries order a date differently: write it as 2026-01-31")
	}
	return fmt.Sprintf("%s-%d-%d", match[3], min(day, month), max(day, month)), nil
}

func first(layouts []string, text string) (time.Time, bool) {
	for _, layout := range layouts {
		if parsed, err := time.Parse(layout, text); err == nil {
			return parsed, true
		}
	}
	return time.Time{}, false
}
