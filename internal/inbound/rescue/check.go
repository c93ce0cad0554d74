package rescue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

const rehearsalInterval = 10 * time.Second

// ErrCannotDrain means that Redis would keep a request, but not hand it back.
var ErrCannotDrain = errors.New("the rescue stream cannot be drained")

// tryWrite is used instead of PING, which would also pass on a read-only replica, on a full server, and for a user who
// may not run scripts. The script is refused in each of those cases, and XX keeps its SET from ever creating the key.
var tryWrite = redis.NewScript(`redis.call("SET", KEYS[1], "", "XX") return 0`)

// Ping checks, in one round trip, that Redis takes writes.
func (s *Stream) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeouts.Redis)
	defer cancel()
	return tryWrite.Run(ctx, s.client, []string{keyPrefix + "probe"}).Err()
}

// Check runs Rehearse if rehearsalInterval has passed, or an operation has failed, since the last run. It is not safe
// for concurrent use.
func (s *Stream) Check(ctx context.Context) error {
	if !s.needsCheck.Swap(false) && time.Since(s.rehearsedAt) < rehearsalInterval {
		return nil
	}
	s.rehearsedAt = time.Now()
	err := s.Rehearse(ctx)
	if err != nil {
		s.needsCheck.Store(true)
	}
	return err
}

// Rehearse takes an empty entry through every step of rescue and drain, on keys
// of its own. So it finds whichever command a server lacks, or a user may not run.
func (s *Stream) Rehearse(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*s.timeouts.Redis)
	defer cancel()
	name := s.scratch
	defer s.client.Del(ctx, name.stream(), name.aside(), name.key("kept:"))
	// Add the entry twice, since the second call runs the commands that recognise a retry.
	for range 2 {
		if _, err := s.add(ctx, name, "", []string{"v", ""}); err != nil {
			return err
		}
	}
	if err := s.rehearseDrain(ctx, name); err != nil {
		return fmt.Errorf("%w: %w", ErrCannotDrain, err)
	}
	return nil
}

func (s *Stream) rehearseDrain(ctx context.Context, name streamName) error {
	if err := s.createGroup(ctx, name); err != nil {
		return err
	}
	if _, err := s.readNew(ctx, name); err != nil {
		return err
	}
	entries, _, err := s.takeOver(ctx, name, "", 0)
	for _, entry := range entries {
		err = cmp.Or(err,
			moveEntry.Run(ctx, s.client, []string{name.stream(), name.aside()}, group, entry.ID).Err(),
			deleteEntries.Run(ctx, s.client, []string{name.stream()}, group, entry.ID).Err())
	}
	return err
}
