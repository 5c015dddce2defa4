package ginmachine

import (
	"fmt"

	"github.com/gin-gonic/gin"
)

// Require returns middleware that admits any machine of the instance.
func (a *Authenticator) Require() gin.HandlerFunc {
	return func(c *gin.Context) { a.enforce(c, a.identify(c, required)) }
}

// RequireMachines returns middleware that admits the listed machines and
// answers 403 to the others. An empty list admits nobody.
func (a *Authenticator) RequireMachines(ids ...string) gin.HandlerFunc {
	listed := make(map[string]bool, len(ids))
	for _, id := range ids {
		listed[id] = true
	}
	return func(c *gin.Context) {
		o := a.identify(c, required)
		if o.Machine != nil && !listed[o.Machine.id] {
			o.Refusal = refuse(ErrForbidden, fmt.Errorf("the route %q does not list %.64q", c.FullPath(), o.Machine.id))
		}
		a.enforce(c, o)
	}
}

// Optional returns middleware for a route that machines share with other
// callers. A request passes without a machine if it has no token, or one that
// does not claim to be a machine's; the handler must then authenticate it some
// other way. A token that claims so and fails is refused, and so is a request
// that could hide one: two Authorization headers, or an oversized token.
func (a *Authenticator) Optional() gin.HandlerFunc {
	return func(c *gin.Context) { a.enforce(c, a.identify(c, optional)) }
}

// identify verifies a request once, however many of a's middlewares it meets:
// for an opaque token, each time is a paid call.
func (a *Authenticator) identify(c *gin.Context, m mode) Outcome {
	if earlier := admissionOf(c); earlier != nil && earlier.by == a {
		return Outcome{Machine: earlier.machine}
	}
	return a.judgeRequest(c.Request, m)
}

func (a *Authenticator) enforce(c *gin.Context, o Outcome) {
	if o.Refusal == nil {
		if o.Machine != nil {
			admit(c, a, o.Machine)
		}
		a.reporter.report(c.Request.Context(), o)
		return
	}
	// Abort before users' code runs, so that nothing it does can reach the handler.
	c.Abort()
	c.Status(o.Refusal.Status())
	_ = c.Error(o.Refusal) // returns its argument, wrapped
	a.reporter.report(c.Request.Context(), o)
	if a.writeRefusal == nil {
		o.Refusal.ServeHTTP(c.Writer, c.Request)
		return
	}
	o.Refusal.setHeaders(c.Writer.Header())
	a.writeRefusal(c, o.Refusal)
}
