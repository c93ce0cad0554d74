package console

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/attention"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

const (
	latestPayments = 8
	day            = 24 * time.Hour
)

type overviewPage struct {
	Health   health.State
	Concerns []attention.Concern
	Chart    chart
	Coins    []coinTotal
	Latest   []backoffice.PaymentWithMatch
}

// overview loads the front page. It does not query Postgres while Postgres is down, since the health is what matters
// then.
func (c *Console) overview(r *http.Request) (page overviewPage, err error) {
	page.Health = c.Status.State()
	facts, err := c.Collector.Collect(r.Context(), page.Health)
	if err != nil {
		return page, err
	}
	page.Concerns = attention.Assess(facts, time.Now())
	if page.Health.Postgres != nil {
		return page, nil //nolint:nilerr // The page shows it.
	}
	totals, err := c.Queries.DayTotals(r.Context())
	if err != nil {
		return page, err
	}
	today := time.Now().UTC().Truncate(day)
	page.Coins, err = coinTotals(totals, today)
	if err != nil {
		return page, err
	}
	page.Chart = newChart(totals, today, strings.ToUpper(parameter(r, "coin")))
	latest, err := c.Queries.BrowsePayments(r.Context(), backoffice.Filter{}, backoffice.End, latestPayments)
	if err != nil {
		return page, err
	}
	page.Latest, err = c.Queries.WithMatches(r.Context(), latest.Rows...)
	return page, err
}

// coinTotal is the total of one coin. Different coins are never added together, nor are test coins added to real ones.
type coinTotal struct {
	Symbol     string
	Test       bool
	Payments   int64
	Today, All decimal.Decimal
}

// rank sorts real coins before test coins.
func (c coinTotal) rank() int {
	if c.Test {
		return 1
	}
	return 0
}

func coinTotals(totals []backoffice.DayTotal, today time.Time) ([]coinTotal, error) {
	var coins []coinTotal
	for _, total := range totals {
		amount, err := decimal.NewFromString(total.AmountCoins)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(coins, func(c coinTotal) bool { return c.Symbol == total.CoinSymbol && c.Test == total.Test })
		if i < 0 {
			i = len(coins)
			coins = append(coins, coinTotal{Symbol: total.CoinSymbol, Test: total.Test})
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
