package service

import "github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"

// clockLoop returns the loop that keeps polling, forwarding and messages going after the clock has been set back.
func (s *Service) clockLoop() loop {
	return s.every(measureInterval, s.task("mend times in the future", bounded(backoffice.NewUpkeep(s.db).MendFutureTimes)))
}
