package when_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
)

var now = time.Date(2026, 3, 31, 12, 0, 0, 0, time.UTC)

func TestTimesAsPeopleWriteThem(t *testing.T) {
	for want, ways := range map[string][]string{
		"2026-03-31 12:00:00": {"now", "0"},
		"2026-03-31 10:30:00": {"90m", "1h30m", "1.5h", "90 min", "90 minutes ago", "1h 30m", "5400s"},
		"2026-03-31 00:00:00": {"today", " Today "},
		"2026-03-30 00:00:00": {"yesterday"},
		"2026-03-24 12:00:00": {"1w", "7D", "7d", "7 days", "1 week ago", "168H"},
		"2026-02-28 12:00:00": {"1mo", "1 month"},
		"2025-03-31 12:00:00": {"1y"},
		"2026-01-01 00:00:00": {"2026", "01/01/2026"},
		"2026-12-01 00:00:00": {"2026-12", "2026/12", "Dec 2026"},
		"2026-12-19 00:00:00": {"2026-12-19", "2026/12/19", "2026.12.19", "20261219", "19.12.2026", "12/19/2026", "19 December 2026", "Dec 19, 2026", "19-dec-2026", "2026年12月19日"},
		"2026-10-09 00:00:00": {"2026-10-9", "9 Oct 2026"},
		"2026-12-19 16:50:00": {"2026-12-19 16:50", "2026-12-19T16:50Z", "12/19/2026 4:50 pm", "2026-12-19 16:50 UTC", "2026-12-19 17:50 GMT+01"},
		"2026-12-19 16:50:21": {
			"2026-12-19 16:50:21+00", "2026-12-19T11:50:21-05:00", "2026-12-19 22:20:21 +0530", "2026-12-19T16:50:21", "1797699021", "1797699021000",
			"Sat, 19 Dec 2026 16:50:21 GMT",
		},
		"2026-12-19 16:50:21.25": {"2026-12-19 16:50:21.25+00", "1797699021.25", "1797699021250"},
	} {
		for _, text := range ways {
			at, err := when.Parse(text, now)
			require.NoError(t, err)
			require.Equal(t, want, at.Format("2006-01-02 15:04:05.999"), text)
		}
	}
}

func TestATimeThatCouldBeSeveralIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"03/04/2026": "ambiguous", "3.4.2026 10:00": "ambiguous", "19/12/26": "ambiguous", "1M": "ambiguous", "2026-12-19 16:50 CST": "offset",
		"7": "not a span", "1200": "not a span", "-1h": "not a span", "2026-02-30": "not a span", "13/13/2026": "not a span", "16:50": "not a span",
		"2026-12-19 25:00": "not a span", "": "not a span",
	} {
		_, err := when.Parse(text, now)
		require.ErrorContains(t, err, want, text)
	}
}

func TestADayBeginsOnceWhateverTheClocksDo(t *testing.T) {
	for name, days := range map[string]map[string]string{
		"America/Havana":   {"2026-03-08": "2026-03-08T05:00:00Z", "2026-11-01": "2026-11-01T04:00:00Z"}, // no midnight, and two
		"Asia/Beirut":      {"2026-03-29": "2026-03-28T22:00:00Z", "2026-10-25": "2026-10-24T22:00:00Z"},
		"america/new york": {"2026-11-01": "2026-11-01T04:00:00Z", "2026-11-02": "2026-11-02T05:00:00Z"},
		"Asia/Kathmandu":   {"2026-11-01": "2026-10-31T18:15:00Z"},
	} {
		var zone when.Zone
		require.NoError(t, zone.UnmarshalText([]byte(name)))
		for date, want := range days {
			var since when.Since
			require.NoError(t, since.UnmarshalText([]byte(date)))
			require.Equal(t, want, since.In(zone.Location).UTC().Format(time.RFC3339), "%s in %s", date, name)
		}
	}
}
