package privacy

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/store/erasure"
)

const (
	sweptRows   = 2000
	stepTimeout = time.Minute
	// The pause after a sweep grows with the rows that it read, so that sweeping stays a small load.
	minPause        = 2 * time.Second
	pauseForEachRow = time.Millisecond
	maxPause        = time.Hour
)

// Retention erases personal data that is older than Age. Each sweep starts from the oldest payment, so it need not
// remember which rows it spared, and any number of replicas may sweep one database.
type Retention struct {
	Eraser  *erasure.Eraser
	Age     time.Duration
	Metrics *metrics.Metrics
	Log     *slog.Logger
	// Stepped is called after each step of a sweep, so that a long sweep is not taken for a stuck loop.
	Stepped func()

	due time.Time
}

type sweep struct {
	*Retention
	before                      time.Time
	last                        erasure.Aged
	read, erased, awaited, open int64
}

// SweepIfDue runs a whole sweep, unless the pause after the last sweep has yet to end. It never reports more to do, and
// is not safe for concurrent use.
func (r *Retention) SweepIfDue(ctx context.Context) (more bool, err error) {
	if time.Now().Before(r.due) {
		return false, nil
	}
	s := &sweep{Retention: r, before: time.Now().Add(-r.Age)}
	err = errors.Join(s.repeat(ctx, s.deliveries), s.repeat(ctx, s.payments), s.repeat(ctx, s.quotes))
	r.due = time.Now().Add(min(minPause+time.Duration(s.read)*pauseForEachRow, maxPause))
	if s.erased > 0 {
		r.Log.Info("erased personal data that was past RETAIN_PERSONAL_DATA", "rows", s.erased)
	}
	if err == nil {
		r.Metrics.SparedUndelivered.Set(float64(s.awaited))
		r.Metrics.SparedQuarantine.Set(float64(s.open))
	}
	return false, err
}

func (s *sweep) repeat(ctx context.Context, step func(context.Context) (more bool, err error)) (err error) {
	more := true
	for more && err == nil {
		stepCtx, cancel := context.WithTimeout(ctx, stepTimeout)
		more, err = step(stepCtx)
		cancel()
		s.Stepped()
	}
	return err
}

func (s *sweep) payments(ctx context.Context) (more bool, err error) {
	aged, err := s.Eraser.AgedPayments(ctx, s.last, s.before, sweptRows)
	if err != nil {
		return false, err
	}
	var due erasure.Personal
	for _, payment := range aged {
		s.last = payment
		s.read++
		if payment.Awaited {
			s.awaited++
		} else if !payment.Erased {
			due.PaymentSeqs = append(due.PaymentSeqs, payment.Seq)
		}
	}
	return len(aged) == sweptRows, s.erase(ctx, due)
}

func (s *sweep) deliveries(ctx context.Context) (more bool, err error) {
	var due erasure.Personal
	due.DeliveryIDs, s.open, err = s.Eraser.AgedDeliveries(ctx, s.before, sweptRows)
	if err != nil {
		return false, err
	}
	return len(due.DeliveryIDs) == sweptRows, s.erase(ctx, due)
}

// quotes erases the old free text that may name a payer: shops' error replies and reasons, and people's notes.
func (s *sweep) quotes(ctx context.Context) (more bool, err error) {
	return false, errors.Join(s.Eraser.ForgetReplies(ctx, s.before), s.Eraser.ForgetNotes(ctx, s.before))
}

func (s *sweep) erase(ctx context.Context, due erasure.Personal) error {
	err := erase(ctx, s.Eraser, due)
	if count := len(due.PaymentSeqs) + len(due.DeliveryIDs); err == nil {
		s.erased += int64(count)
		s.Metrics.Erased.Add(float64(count))
	}
	return err
}
