package console

import (
	"cmp"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	chartDays      = 30
	chartHeight    = 1000 // in the SVG's own units
	latestPayments = 8
	day            = 24 * time.Hour
)

type overviewPage struct {
	Health      health.State
	Quarantined int64
	Chart       chart
	Coins       []coinTotal
	Latest      []store.Payment
}

// overview leaves Postgres alone while it is down: the health is what matters then.
func (c *console) overview(r *http.Request) (page overviewPage, err error) {
	if page.Health = c.board.State(); page.Health.Postgres != nil {
		return page, nil //nolint:nilerr // The page shows it.
	}
	totals, err := c.db.DayTotals(r.Context())
	if err != nil {
		return page, err
	}
	counts, err := c.db.Counts(r.Context())
	if err != nil {
		return page, err
	}
	today := time.Now().UTC().Truncate(day)
	page.Quarantined, page.Chart = counts.Quarantined, newChart(totals, today)
	if page.Coins, err = coinTotals(totals, today); err != nil {
		return page, err
	}
	page.Latest, err = c.db.Search(r.Context(), "", math.MaxInt64, latestPayments)
	return page, err
}

// coinTotal is one coin's alone: different coins are never added together, nor test coins to real ones.
type coinTotal struct {
	Symbol     string
	Test       bool
	Payments   int64
	Today, All decimal.Decimal
}

// rank puts real money first.
func (c coinTotal) rank() int {
	if c.Test {
		return 1
	}
	return 0
}

func coinTotals(totals []store.DayTotal, today time.Time) ([]coinTotal, error) {
	var coins []coinTotal
	for _, total := range totals {
		amount, err := decimal.NewFromString(total.AmountCoins)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(coins, func(c coinTotal) bool { return c.Symbol == total.CoinSymbol && c.Test == total.Test })
		if i < 0 {
			i, coins = len(coins), append(coins, coinTotal{Symbol: total.CoinSymbol, Test: total.Test})
		}
		coins[i].Payments += total.Payments
		coins[i].All = coins[i].All.Add(amount)
		if total.Day.Equal(today) {
			coins[i].Today = amount
		}
	}
	slices.SortStableFunc(coins, func(a, b coinTotal) int {
		return cmp.Or(cmp.Compare(a.rank(), b.rank()), cmp.Compare(b.Payments, a.Payments))
	})
	return coins, nil
}

// chart counts real payments, the one thing that can be added across coins.
type chart struct {
	Bars                []bar
	Total, Top, Half    int64
	First, Middle, Last time.Time
}

type bar struct {
	Day          time.Time
	Payments     int64
	X, Y, Height int64
}

func newChart(totals []store.DayTotal, today time.Time) chart {
	c := chart{Bars: make([]bar, chartDays), First: today.Add(-(chartDays - 1) * day), Middle: today.Add(-chartDays / 2 * day), Last: today}
	var busiest int64
	for _, total := range totals {
		if i := total.Day.Sub(c.First) / day; i >= 0 && i < chartDays && !total.Test {
			c.Bars[i].Payments += total.Payments
			c.Total, busiest = c.Total+total.Payments, max(busiest, c.Bars[i].Payments)
		}
	}
	c.Half = roundUp((busiest + 1) / 2)
	c.Top = 2 * c.Half
	for i := range c.Bars {
		b := &c.Bars[i]
		// Rounded up, so that a day with one payment among thousands still shows.
		b.Height = (b.Payments*chartHeight + c.Top - 1) / c.Top
		b.Day, b.X, b.Y = c.First.Add(time.Duration(i)*day), int64(i)*10+1, chartHeight-b.Height
	}
	return c
}

// roundUp gives the next number with one significant digit, for the axis.
func roundUp(n int64) int64 {
	unit := int64(1)
	for unit*10 < n {
		unit *= 10
	}
	return max(1, (n+unit-1)/unit*unit)
}
