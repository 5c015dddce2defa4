package around

import (
	"bytes"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/gin-contrib/cors"
	"github.com/gin-gonic/gin"
	"go.opentelemetry.io/otel/attribute"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// turnAway has a genuine machine call a route of r that does not list it.
func turnAway(t *testing.T, r *gin.Engine) {
	issuer := machinetest.New()
	r.GET("/", newAuth(t, issuer.Config()).RequireMachines("mch_other"))
	req := httptest.NewRequest(http.MethodGet, "/", nil)
	req.Header.Set("Authorization", issuer.Token("mch_cron"))
	r.ServeHTTP(httptest.NewRecorder(), req)
}

func TestTheAccessLogRecipe(t *testing.T) {
	var out bytes.Buffer
	r, logger := gin.New(), slog.New(slog.NewTextHandler(&out, nil))
	r.Use(func(c *gin.Context) {
		c.Next()
		logger.Info("request", "route", c.FullPath(), "status", c.Writer.Status(), "machine", ginmachine.MachineID(c))
	})
	if turnAway(t, r); !strings.Contains(out.String(), "status=403 machine=mch_cron") {
		t.Errorf("got %s", &out)
	}
}

func TestTheSpanRecipe(t *testing.T) {
	r, spans := gin.New(), tracetest.NewSpanRecorder()
	r.Use(func(c *gin.Context) {
		ctx, span := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)).Tracer("").Start(c.Request.Context(), "request")
		defer span.End()
		c.Request = c.Request.WithContext(ctx)
		c.Next()
	})
	r.Use(func(c *gin.Context) {
		c.Next()
		if id := ginmachine.MachineID(c); id != "" {
			trace.SpanFromContext(c.Request.Context()).SetAttributes(attribute.String("machine.id", id))
		}
	})
	if turnAway(t, r); !slices.Contains(spans.Ended()[0].Attributes(), attribute.String("machine.id", "mch_cron")) {
		t.Errorf("got %v", spans.Ended()[0].Attributes())
	}
}

func TestTheCORSRecipe(t *testing.T) {
	r, auth := gin.New(), newAuth(t, machinetest.New().Config())
	r.Use(cors.New(cors.Config{
		AllowOrigins: []string{"https://app.example.com"},
		AllowMethods: []string{"GET", "POST"},
		AllowHeaders: []string{"Authorization"},
	}))
	r.Use(auth.Require())
	r.GET("/")

	for method, want := range map[string]int{http.MethodOptions: http.StatusNoContent, http.MethodGet: http.StatusUnauthorized} {
		req, w := httptest.NewRequest(method, "/", nil), httptest.NewRecorder()
		req.Header.Set("Origin", "https://app.example.com")
		if r.ServeHTTP(w, req); w.Code != want || w.Header().Get("Access-Control-Allow-Origin") == "" {
			t.Errorf("%s: got %d %v", method, w.Code, w.Header())
		}
	}
}
