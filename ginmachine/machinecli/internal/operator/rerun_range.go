package operator

import (
	"fmt"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// listedTicks is how many ticks a rerun prints before it starts to leave some out.
const listedTicks = 10

// What the job list says about a tick.
const (
	tickLost   = "lost"
	tickOwed   = "owed"
	tickQueued = "already queued"
	tickOther  = "runs a second time"
)

// describeRange lists the count ticks of a range, and says which of them will run a
// second time. After the first inFull, it leaves out a tick that is like both of its neighbours.
func describeRange(job wire.ListedJob, current *schedule.Schedule, from, to time.Time, count int64, inFull int) (lines []string) {
	var ticks []time.Time
	var kinds []string
	tick := from.Add(-time.Nanosecond)
	for range min(count, wire.MaxRerun) {
		tick = current.Next(tick)
		ticks = append(ticks, tick)
		kinds = append(kinds, kindOfTick(job, current, tick))
	}

	const gap = "  …"
	for i, tick := range ticks {
		isInner := i > 0 && i < len(ticks)-1 && kinds[i-1] == kinds[i] && kinds[i+1] == kinds[i]
		if i < inFull || !isInner {
			lines = append(lines, "  "+when(tick, current.Zone)+"  "+kinds[i])
		} else if lines[len(lines)-1] != gap {
			lines = append(lines, gap)
		}
	}
	lines = append(lines, summarizeKinds(job, kinds)...)
	return append(lines, describeOtherLosses(job, current, from, to)...)
}

func kindOfTick(job wire.ListedJob, current *schedule.Schedule, tick time.Time) string {
	hasTick := func(s wire.Ticks) bool {
		// Of another schedule's stretch, only the first and the last tick are known.
		return s.First.Equal(tick) || s.Last.Equal(tick) || (spans(s, tick) && s.AreOf(current))
	}
	switch {
	case slices.ContainsFunc(job.Lost, hasTick):
		return tickLost
	case slices.ContainsFunc(job.Owed, hasTick):
		return tickOwed
	case slices.ContainsFunc(job.Reruns, hasTick):
		return tickQueued
	}
	return tickOther
}

func summarizeKinds(job wire.ListedJob, kinds []string) []string {
	counts := map[string]int64{}
	for _, kind := range kinds {
		counts[kind]++
	}
	summary := fmt.Sprintf("Of these, %d lost and %d owed", counts[tickLost], counts[tickOwed])
	if counts[tickQueued] > 0 {
		summary += fmt.Sprintf(", and %d already queued", counts[tickQueued])
	}
	lines := []string{summary + "."}
	if counts[tickOther] > 0 {
		lines = []string{
			fmt.Sprintf("%s. The other %d will run a second time, unless they never ran and the job does not list them.", summary, counts[tickOther]),
			"To run only what is lost, use: rerun " + job.Name + " -lost",
		}
	}
	// A tick may be listed as owed until its run ends, even after that run's commit.
	if job.RunningRunID != "" && counts[tickOwed]+counts[tickQueued] > 0 {
		lines = append(lines, "A run is going. If it is for one of these ticks and has already committed, that tick will run a second time.")
	}
	return lines
}

// describeOtherLosses lists the lost ticks of earlier schedules that fall within the range.
func describeOtherLosses(job wire.ListedJob, current *schedule.Schedule, from, to time.Time) []string {
	var other []wire.Ticks
	for _, s := range job.Lost {
		if !s.AreOf(current) && !s.Last.Before(from) && !s.First.After(to) {
			other = append(other, s)
		}
	}
	if len(other) == 0 {
		return nil
	}
	return describeTicks("These lost ticks are of an earlier schedule, so only -lost makes them up:", other, current.Zone)
}
