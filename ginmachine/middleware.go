package ginmachine

import (
	"context"
	"fmt"

	"github.com/gin-gonic/gin"
)

// Require returns middleware that admits any machine of the instance.
//
// No guard calls c.Next, so your own middleware may call a guard and then make checks of its
// own. It must first return if c.IsAborted.
func (a *Authenticator) Require() gin.HandlerFunc {
	return func(c *gin.Context) { a.enforce(c, a.identify(c, anyMachine)) }
}

// RequireMachines returns middleware that admits the listed machines and
// answers 403 to the others. An empty list admits nobody.
func (a *Authenticator) RequireMachines(ids ...string) gin.HandlerFunc {
	// The list must not be nil, which in a rule means any machine.
	listed := newPolicy([]Rule{Machines{IDs: append([]string{}, ids...)}})
	return func(c *gin.Context) {
		o := a.identify(c, listed)
		if o.Machine != nil && o.Refusal != nil {
			o.Refusal = refuseUnlisted(c, o.Machine) // which names the route in the log
		}
		a.enforce(c, o)
	}
}

func refuseUnlisted(c *gin.Context, m *Machine) *Refusal {
	return refuse(ErrForbidden, fmt.Errorf("the route %q does not list %.64q", c.FullPath(), m.subject))
}

// RequireFunc returns middleware for a list of machines that changes at run time. On every
// request it authenticates the machine and then calls allow. If that returns false, the
// answer is 403. If it returns an error, the answer is 503, and the error goes only to the
// log.
//
// The function gets the request's context, and must be safe for concurrent use.
func (a *Authenticator) RequireFunc(allow func(ctx context.Context, m *Machine) (bool, error)) gin.HandlerFunc {
	if allow == nil {
		panic("ginmachine: RequireFunc needs a function")
	}
	return func(c *gin.Context) {
		o := a.identify(c, anyMachine)
		if o.Machine != nil {
			if ok, err := allow(c.Request.Context(), o.Machine); err != nil {
				o.Refusal = refuse(ErrUnavailable, fmt.Errorf("the route %q cannot tell whether it lists %.64q: %w", c.FullPath(), o.Machine.subject, err))
			} else if !ok {
				o.Refusal = refuseUnlisted(c, o.Machine)
			}
		}
		a.enforce(c, o)
	}
}

// Optional returns middleware for a route that machines share with other callers. It
// verifies a token that starts with mt_, and a JWT whose sub starts with mch_, and refuses
// the request if that fails. It also refuses a request that could hide such a token: one
// with two Authorization headers, or an oversized token.
//
// Any other request passes without a machine, and nothing about it has been checked. The
// handler must authenticate it some other way.
func (a *Authenticator) Optional() gin.HandlerFunc {
	return func(c *gin.Context) { a.enforce(c, a.identify(c, optionalMachine)) }
}

// identify returns the policy's outcome for a request, and records its caller. If another of
// a's guards has verified the token in this request, it applies the policy to that result.
// So stacked guards make one call to Clerk, and not one each.
func (a *Authenticator) identify(c *gin.Context, p policy) Outcome {
	earlier := earlierResult(c)
	if earlier.hasVerified(a, p) {
		// Gin's keys may have been cleared since, or the request's context replaced.
		if callerContextInKeys(c) == nil || c.Request.Context() != context.Context(earlier) {
			recordCaller(c, earlier.identity)
		}
		return p.outcome(earlier.caller)
	}
	o, proof := a.decideRequest(c, p)
	switch {
	case o.Caller == nil && earlier != nil:
		// This guard found nobody, which does not undo what another guard found.
		recordCaller(c, earlier.identity)
	case o.Refusal != nil:
		// Record the caller for the access log, but not as verified. A refusal may rest
		// on an expired cache entry, so a later guard must verify the token again.
		recordCaller(c, identity{caller: o.Caller})
	default:
		recordCaller(c, identity{caller: o.Caller, verifiedBy: a, receipt: proof})
	}
	return o
}

// decideRequest is decide for the token in a request's header. The receipt may be nil.
func (a *Authenticator) decideRequest(c *gin.Context, p policy) (Outcome, *receipt) {
	token, refusal := bearerToken(c.Request.Header)
	if refusal != nil {
		return p.refuseUnlessOptional(refusal), nil
	}
	o := a.decide(c.Request.Context(), token, p, sender{request: c.Request, gin: c})
	// A machine's JWT needs no receipt, which saves its allocations. Every guard either
	// verifies such a token from the cache or refuses it, so none needs an earlier result.
	if o.Caller == nil || (o.Machine != nil && opaqueKind(token) == "") {
		return o, nil
	}
	return o, &receipt{token: token, reply: c.Writer.Header()}
}

// enforce reports an outcome. For a refusal it also aborts the chain and writes the reply.
func (a *Authenticator) enforce(c *gin.Context, o Outcome) {
	if o.Refusal == nil {
		a.reporter.report(c.Request.Context(), o)
		return
	}
	// Abort before any hook runs, so that a hook which calls c.Next cannot reach the
	// handler.
	c.Abort()
	c.Status(o.Refusal.Status())
	_ = c.Error(o.Refusal.withoutCause()) // it only returns its argument
	a.reporter.report(c.Request.Context(), o)
	if a.writeRefusal == nil {
		o.Refusal.ServeHTTP(c.Writer, c.Request)
		return
	}
	o.Refusal.setHeaders(c.Writer.Header())
	a.writeRefusal(c, o.Refusal)
}
