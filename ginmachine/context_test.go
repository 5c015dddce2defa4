package ginmachine_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestNoVerbPrintsTheTokenInARequestsContext(t *testing.T) {
	issuer := machinetest.New()
	guard := newAuth(t, issuer.Config()).Accept(everyKind...)
	for _, token := range []string{issuer.APIKey(apiKey{}), issuer.OpaqueToken(cronID), issuer.UserToken()} {
		got := send(guards(guard, func(c *gin.Context) {
			ctx := c.Request.Context()
			child, cancel := context.WithCancel(ctx)
			defer cancel()
			type holder struct{ private context.Context }
			for _, value := range []any{ctx, child, context.WithValue(ctx, someKey{}, 1), context.WithoutCancel(ctx), holder{private: ctx}, c.Keys} {
				for _, verb := range words("%v %+v %#v %s %q %x %d %t %p %e %c %U") {
					rig.WantNoText(t, fmt.Sprintf(verb, value), token, fmt.Sprintf("%x", token))
				}
			}
		}), token)
		if !got.reached {
			t.Errorf("got %d", got.Code)
		}
	}
}
