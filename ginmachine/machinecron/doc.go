// Package machinecron adds scheduled jobs to a Gin router, behind a ginmachine guard.
//
// A [Server] has the jobs and a [Store], and decides what is due. It starts nothing
// by itself: a scheduler ([RunScheduler], or [Trigger] from a crontab) calls its
// routes with a machine token. The scheduler keeps no state, so it can restart or
// run twice, and no work is forgotten or doubled.
//
// # Terms
//
// A tick is one of the times in a job's schedule, such as 02:30 on 18 January. A run
// is one execution of the job, and a tick may take several runs to succeed.
//
// A tick is owed from its time until it is settled. It is settled when a run for it
// succeeds, or when it is lost. A settled tick runs again only if an operator asks
// for a rerun, or a caller names it in a trigger.
//
// A tick is overtaken when a newer tick has come while it is still owed, and it is
// older than Job.CatchUp. It is then lost, and counts as missed. A tick that uses up
// its attempts is lost too, and counts as failed. Every loss is logged and counted.
//
// # What is not promised
//
// The memory store forgets everything at a restart.
//
// A crash in the middle of a run leads to a second run of that tick. So a job must
// be safe to repeat, or use sqlstore.Complete.
//
// A job may go on after its request has been answered. That fails on hosts that
// give a process CPU only during requests.
package machinecron
