package ginmachine

import (
	"context"
	"net/http"

	"github.com/gin-gonic/gin"
)

type contextKey struct{}

// admission is the context of a request that a machine made.
type admission struct {
	context.Context
	machine *Machine
	by      *Authenticator
}

func (a *admission) Value(key any) any {
	if key == (contextKey{}) {
		return a
	}
	return a.Context.Value(key)
}

// admit records the machine twice: in the request's context, for code that
// knows nothing of Gin, and in Gin's keys, which outlive a later middleware
// that swaps that context. The second costs a quarter of a cached request's time.
func admit(c *gin.Context, by *Authenticator, m *Machine) {
	// One allocation holds both the context and the request's copy.
	both := &struct {
		admission admission
		request   http.Request
	}{admission: admission{Context: c.Request.Context(), machine: m, by: by}}
	both.request = *c.Request.WithContext(&both.admission)
	c.Request = &both.request
	c.Set(contextKey{}, &both.admission)
}

func admissionOf(c *gin.Context) *admission {
	value, _ := c.Get(contextKey{})
	a, _ := value.(*admission)
	return a
}

// MachineID returns the ID of the machine that made the request, or "" where no
// machine was authenticated.
func MachineID(c *gin.Context) string {
	if m, ok := FromContext(c); ok {
		return m.id
	}
	return ""
}

// FromContext returns the machine that made the request. It takes a
// *gin.Context, the request's context, or a context derived from either.
func FromContext(ctx context.Context) (*Machine, bool) {
	if c, ok := ctx.Value(gin.ContextKey).(*gin.Context); ok {
		if c == nil {
			return nil, false
		}
		if a := admissionOf(c); a != nil {
			return a.machine, true
		}
		// A router mounted inside another has only the request to go by.
		if c.Request != nil && ctx == context.Context(c) {
			ctx = c.Request.Context()
		}
	}
	if a, ok := ctx.Value(contextKey{}).(*admission); ok {
		return a.machine, true
	}
	return nil, false
}
