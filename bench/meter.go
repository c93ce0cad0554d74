package main

import (
	"time"

	"github.com/shirou/gopsutil/v4/process"
)

var processes = []string{"receiver", "Postgres", "Redis", "load", "shop"}

func find(pids []int, withChildren bool) (found []*process.Process) {
	for _, pid := range pids {
		p := &process.Process{Pid: int32(pid)} //nolint:gosec // It is one.
		found = append(found, p)
		if withChildren {
			children, _ := p.Children()
			found = append(found, children...)
		}
	}
	return found
}

func cpuSeconds(p *process.Process) float64 {
	if times, err := p.Times(); err == nil {
		return times.User + times.System
	}
	return 0
}

func residentMB(pid int) float64 {
	if memory, err := find([]int{pid}, false)[0].MemoryInfo(); err == nil {
		return float64(memory.RSS) / 1e6
	}
	return 0
}

// startMeter returns a function that gives the CPU time used since, in
// microseconds for each of so many requests, and the first receiver's peak memory.
func startMeter(pids map[string][]int) (stop func(requests int) (cpu map[string]float64, peakMB float64)) {
	before := map[int32]float64{}
	for name, group := range pids {
		for _, p := range find(group, name == "Postgres") {
			before[p.Pid] = cpuSeconds(p)
		}
	}
	peak := make(chan float64)
	go func() {
		highest := 0.0
		for {
			highest = max(highest, residentMB(pids["receiver"][0]))
			select {
			case peak <- highest:
				return
			case <-time.After(200 * time.Millisecond):
			}
		}
	}()
	return func(requests int) (map[string]float64, float64) {
		cpu := map[string]float64{}
		for name, group := range pids {
			for _, p := range find(group, name == "Postgres") {
				cpu[name] += max(0, cpuSeconds(p)-before[p.Pid]) * 1e6 / float64(max(1, requests))
			}
		}
		return cpu, <-peak
	}
}
