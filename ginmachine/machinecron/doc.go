// Package machinecron adds scheduled jobs to a Gin router, behind a ginmachine guard.
//
// The API decides what is due. A [Server] has the jobs and a [Store], and a
// scheduler ([RunScheduler], or [Trigger] from a crontab) is only an
// authenticated clock. So a scheduler can restart or run twice, and no tick is
// forgotten or doubled.
//
// Three things are not promised. The memory store forgets everything at a
// restart. A crash in mid-job leads to a second run of that tick, so a job must
// be safe to repeat, or use sqlstore.Complete. And a job may go on after its
// request has been answered, which fails on hosts that give a process CPU only
// during requests.
package machinecron
