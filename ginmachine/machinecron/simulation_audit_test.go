package machinecron_test

import (
	"context"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// loggedLoss is a line of the log about ticks that were missed, or one that ran out of attempts.
type loggedLoss struct {
	at, first, last time.Time
	count           int64
}

func (l loggedLoss) covers(tick time.Time) bool { return !tick.Before(l.first) && !tick.After(l.last) }

func logTime(text string) time.Time {
	t, _ := time.Parse(time.RFC3339, text)
	return t
}

func loggedLosses(w *world, job string) (missed, exhausted []loggedLoss) {
	log := w.Log.String()
	for _, m := range regexp.MustCompile(`time=(\S+) level=WARN msg="ticks were missed" job=`+job+` count=(\d+) first=(\S+) last=(\S+)`).FindAllStringSubmatch(log, -1) {
		count, _ := strconv.ParseInt(m[2], 10, 64)
		missed = append(missed, loggedLoss{logTime(m[1]), logTime(m[3]), logTime(m[4]), count})
	}
	for _, m := range regexp.MustCompile(`used up its attempts" job=`+job+` tick=(\S+)`).FindAllStringSubmatch(log, -1) {
		exhausted = append(exhausted, loggedLoss{first: logTime(m[1]), last: logTime(m[1]), count: 1})
	}
	return missed, exhausted
}

// ticksSince returns the ticks that any of the schedules has had.
func ticksSince(start time.Time, schedules ...string) (ticks []time.Time) {
	for _, text := range schedules {
		schedule, _ := machinecron.ParseSchedule(text)
		for tick := schedule.Next(start); tick.Before(time.Now()); tick = schedule.Next(tick) {
			ticks = append(ticks, tick)
		}
	}
	slices.SortFunc(ticks, time.Time.Compare)
	return slices.CompactFunc(ticks, time.Time.Equal)
}

func (s *simulation) audit(start time.Time) {
	statuses, _ := s.replicas[0].Status(context.Background())
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, j := range s.build {
		if i < len(fixedJobs) {
			ticks := ticksSince(start, j.Schedule)
			s.auditJob(j, statuses[i], ticks, ticks)
		} else {
			s.auditJob(j, statuses[i], ticksSince(start, movingSchedules[0]), ticksSince(start, movingSchedules...))
		}
	}
}

// auditJob takes the ticks that all of the job's schedules had, and those that any had.
func (s *simulation) auditJob(j job, status machinecron.JobStatus, shared, possible []time.Time) {
	missed, exhausted := loggedLosses(s.World, j.Name)
	fateOf := func(tick time.Time) fate { return s.ticks[jobTick{j.Name, tick.Unix()}] }
	var succeeded, missedTicks int64
	for _, tick := range possible {
		endings := fateOf(tick).successes
		succeeded += int64(endings)
		for _, loss := range slices.Concat(missed, exhausted) {
			if loss.covers(tick) {
				endings++
			}
		}
		if endings > 1 || (endings == 0 && slices.ContainsFunc(shared, tick.Equal)) {
			s.T.Errorf("%s at %s has %d endings: %+v", j.Name, tick, endings, fateOf(tick))
		}
	}

	isFixed := len(shared) == len(possible)
	for _, loss := range missed {
		missedTicks += loss.count
		within := int64(len(slices.DeleteFunc(slices.Clone(possible), func(tick time.Time) bool { return !loss.covers(tick) })))
		if loss.count > within || (isFixed && loss.count != within) {
			s.T.Errorf("%s: %+v is not the %d ticks in that time", j.Name, loss, within)
		}
		if j.Name != "hasty" && loss.at.Sub(loss.last) < j.CatchUp {
			s.T.Errorf("%s: %+v was within CatchUp", j.Name, loss)
		}
	}
	for _, loss := range exhausted {
		if runs := fateOf(loss.first).runs; runs == 0 || (isFixed && runs != j.Attempts) {
			s.T.Errorf("%s at %s was given up after %d runs", j.Name, loss.first, runs)
		}
	}

	if status.MissedTicks != missedTicks || status.FailedTicks != int64(len(exhausted)) || status.Runs["succeeded"] != succeeded || succeeded == 0 {
		s.T.Errorf("%s: the store says %+v", j.Name, status)
	}
	s.T.Logf("%s: %d shared ticks; %d succeeded, %d out of attempts, %d missed; runs %v", j.Name, len(shared), succeeded, len(exhausted), missedTicks, status.Runs)
}
