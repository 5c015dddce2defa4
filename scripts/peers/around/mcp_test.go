package around

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-contrib/cors"
	"github.com/gin-gonic/gin"
	mcpauth "github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// mountMCP serves an MCP server at base/mcp, to the users of the Clerk instance at frontendAPI.
// Clients in a browser may call it only from the listed origins.
func mountMCP(r *gin.Engine, auth *ginmachine.Authenticator, server *mcp.Server, base, frontendAPI string, origins []string) {
	const metadataPath = "/.well-known/oauth-protected-resource/mcp"
	resource := base + "/mcp"
	scopes := []string{"profile"}

	guard := auth.Accept(ginmachine.OAuthTokens{Scopes: scopes, Audience: resource, MetadataURL: base + metadataPath})
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{
		Stateless:                  true, // so that any replica can answer
		DisableLocalhostProtection: true, // it refuses a proxy on this host, and onlyFrom stops DNS rebinding too
	})
	r.Any("/mcp", onlyFrom(origins), guard, allowStreaming, gin.WrapH(handler))
	r.Any(metadataPath, gin.WrapH(mcpauth.ProtectedResourceMetadataHandler(&oauthex.ProtectedResourceMetadata{
		Resource:             resource,
		AuthorizationServers: []string{frontendAPI},
		ScopesSupported:      scopes,
	})))
}

// onlyFrom refuses a request from a web page, unless the page's origin is listed.
func onlyFrom(origins []string) gin.HandlerFunc {
	return func(c *gin.Context) {
		if origin := c.GetHeader("Origin"); origin != "" && !slices.Contains(origins, origin) {
			c.AbortWithStatus(http.StatusForbidden)
		}
	}
}

// allowStreaming lifts the server's WriteTimeout, and tells nginx to pass each event on at once.
func allowStreaming(c *gin.Context) {
	if err := http.NewResponseController(c.Writer).SetWriteDeadline(time.Time{}); err != nil {
		_ = c.Error(err) // a middleware has wrapped the writer, and has no Unwrap method
	}
	c.Header("X-Accel-Buffering", "no")
}

// signIn does what an MCP client does after a 401, with mint in place of a person's consent.
type signIn struct {
	mint   func(machinetest.Grant) string
	client *http.Client
	token  string
}

func (s *signIn) TokenSource(context.Context) (oauth2.TokenSource, error) {
	if s.token == "" {
		return nil, nil
	}
	return oauth2.StaticTokenSource(&oauth2.Token{AccessToken: s.token}), nil
}

func (s *signIn) Authorize(ctx context.Context, req *http.Request, resp *http.Response) error {
	defer resp.Body.Close()
	challenges, err := oauthex.ParseWWWAuthenticate(resp.Header.Values("WWW-Authenticate"))
	if err != nil || len(challenges) != 1 {
		return errors.Join(err, errors.New("there is no challenge"))
	}
	metadata, err := oauthex.GetProtectedResourceMetadata(ctx, challenges[0].Params["resource_metadata"], req.URL.String(), s.client)
	if err != nil || metadata.AuthorizationServers[0] != machinetest.URL {
		return errors.Join(err, errors.New("the metadata does not lead to the issuer"))
	}
	s.token = s.mint(machinetest.Grant{Subject: "user_1", Audience: metadata.Resource, Scopes: metadata.ScopesSupported})
	return nil
}

// mcpSite is two replicas behind nginx, which the public knows under another name.
type mcpSite struct {
	issuer *machinetest.Issuer
	client *http.Client
	served [2]atomic.Int32

	exportTakes  time.Duration
	progressSeen chan struct{}
}

const mcpBase = "https://api.example.com"

// viaProxy stands in for DNS and TLS: it hands every request to the proxy, with its Host as it is.
type viaProxy struct{ address string }

func (p viaProxy) RoundTrip(r *http.Request) (*http.Response, error) {
	plain := r.Clone(r.Context())
	plain.Host = r.URL.Host
	plain.URL.Scheme, plain.URL.Host = "http", p.address
	return http.DefaultTransport.RoundTrip(plain)
}

// addExport adds a tool whose region goes in a header. It reports progress, and
// does not finish until the client has seen that.
func (s *mcpSite) addExport(server *mcp.Server) {
	schema := json.RawMessage(`{"type":"object","properties":{"region":{"type":"string","x-mcp-header":"Region"}}}`)
	server.AddTool(&mcp.Tool{Name: "export", InputSchema: schema}, func(ctx context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if err := req.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: req.Params.GetProgressToken(), Progress: 1}); err != nil {
			return nil, err
		}
		select {
		case <-s.progressSeen:
			time.Sleep(s.exportTakes)
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "exported"}}}, nil
		case <-time.After(20 * time.Second):
			return nil, errors.New("the client has not seen the progress")
		}
	})
}

// export signs in and calls that tool.
func (s *mcpSite) export(t *testing.T) {
	transport := &mcp.StreamableClientTransport{Endpoint: mcpBase + "/mcp", HTTPClient: s.client, OAuthHandler: &signIn{mint: s.issuer.OAuthToken, client: s.client}}
	options := &mcp.ClientOptions{ProgressNotificationHandler: func(context.Context, *mcp.ProgressNotificationClientRequest) { close(s.progressSeen) }}
	session := must(mcp.NewClient(&mcp.Implementation{Name: "test"}, options).Connect(t.Context(), transport, nil))
	defer func() { _ = session.Close() }()
	must(session.ListTools(t.Context(), nil)) // from which the client learns of the header
	params := &mcp.CallToolParams{Name: "export", Arguments: map[string]string{"region": "eu"}}
	params.SetProgressToken("export-1")
	result, err := session.CallTool(t.Context(), params)
	if err != nil {
		t.Fatal(err)
	}
	rig.WantText(t, result.Content[0].(*mcp.TextContent).Text, "exported")
}

// newMCPSite starts a site. A writeTimeout of zero means none.
func newMCPSite(t *testing.T, writeTimeout time.Duration) *mcpSite {
	site := &mcpSite{issuer: machinetest.New(), progressSeen: make(chan struct{})}
	var servers string
	for i := range site.served {
		server := mcp.NewServer(&mcp.Implementation{Name: "orders"}, nil)
		mcp.AddTool(server, &mcp.Tool{Name: "whoami"}, func(ctx context.Context, _ *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, struct{}, error) {
			caller, _ := ginmachine.CallerFrom(ctx)
			site.served[i].Add(1)
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "hello, " + caller.Subject()}}}, struct{}{}, nil
		})
		site.addExport(server)
		r, origins := gin.New(), []string{"https://client.example.com"}
		r.Use(cors.New(cors.Config{
			AllowOrigins:  origins,
			AllowMethods:  []string{"GET", "POST"},
			AllowHeaders:  []string{"Authorization", "Content-Type", "Mcp-Protocol-Version", "Mcp-Method", "Mcp-Name", "Mcp-Param-Region"},
			ExposeHeaders: []string{"WWW-Authenticate", "Retry-After"},
		}))
		mountMCP(r, newAuth(t, site.issuer.Config()), server, mcpBase, machinetest.URL, origins)
		replica := httptest.NewUnstartedServer(r)
		replica.Config.WriteTimeout = writeTimeout
		replica.Start()
		t.Cleanup(replica.Close)
		servers += "server " + replica.Listener.Addr().String() + "; "
	}
	url, _ := rig.StartNginx(t, "upstream replicas { "+servers+"}",
		`location / { proxy_pass http://replicas; proxy_set_header Host $host; proxy_set_header X-Forwarded-For $http_x_test_client; }`)
	site.client = &http.Client{Transport: viaProxy{strings.TrimPrefix(url, "http://")}}
	return site
}

// whoami signs in, and returns what four calls of the tool say, or the first error.
func (s *mcpSite) whoami(t *testing.T, mint func(machinetest.Grant) string) (said string) {
	transport := &mcp.StreamableClientTransport{Endpoint: mcpBase + "/mcp", HTTPClient: s.client, OAuthHandler: &signIn{mint: mint, client: s.client}}
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), transport, nil)
	if err != nil {
		return err.Error()
	}
	defer func() { _ = session.Close() }()
	for range 4 {
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "whoami"})
		if err != nil {
			return err.Error()
		}
		said += result.Content[0].(*mcp.TextContent).Text + ";"
	}
	return said
}

func (s *mcpSite) ask(t *testing.T, method string, header http.Header) (int, http.Header) {
	req := must(http.NewRequestWithContext(t.Context(), method, mcpBase+"/mcp", nil))
	req.Header = header
	resp, err := s.client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	return resp.StatusCode, resp.Header
}

func TestAnMCPClientFindsTheIssuerAndCallsToolsOnBothReplicas(t *testing.T) {
	site := newMCPSite(t, 0)
	issuer := site.issuer
	rig.WantText(t, site.whoami(t, issuer.OAuthToken), strings.Repeat("hello, user_1;", 4))
	rig.WantText(t, site.whoami(t, issuer.OpaqueOAuthToken), strings.Repeat("hello, user_1;", 4))
	if site.served[0].Load() == 0 || site.served[1].Load() == 0 {
		t.Error("one replica served no call")
	}
	rig.WantText(t, site.whoami(t, issuer.IDToken), "Unauthorized")
	rig.WantText(t, site.whoami(t, func(g machinetest.Grant) string { return issuer.OAuthToken(machinetest.Grant{Scopes: g.Scopes}) }), "Unauthorized")
	rig.WantText(t, site.whoami(t, func(g machinetest.Grant) string { return issuer.OAuthToken(machinetest.Grant{Audience: g.Audience}) }), "Forbidden")
}

func TestAnMCPServerOutlastsAStrangerAndTellsWhatIsWrong(t *testing.T) {
	site := newMCPSite(t, 0)
	for i := range 200 {
		site.ask(t, http.MethodPost, http.Header{"Authorization": {fmt.Sprint("Bearer oat_junk", i)}, "X-Test-Client": {"203.0.113.9"}})
	}
	for range 10 {
		rig.WantText(t, site.whoami(t, site.issuer.OpaqueOAuthToken), "hello, user_1")
	}

	scopeless := site.issuer.OpaqueOAuthToken(machinetest.Grant{Audience: mcpBase + "/mcp"})
	_, header := site.ask(t, http.MethodPost, http.Header{"Authorization": {"Bearer " + scopeless}})
	rig.WantText(t, header.Get("WWW-Authenticate"), `error="insufficient_scope", scope="profile", resource_metadata="`+mcpBase)

	site.issuer.SetDown(true)
	status, header := site.ask(t, http.MethodPost, http.Header{"Authorization": {"Bearer " + site.issuer.OpaqueOAuthToken(machinetest.Grant{})}})
	if status != http.StatusServiceUnavailable || header.Get("Retry-After") == "" {
		t.Errorf("in an outage: got %d %v", status, header)
	}
}

func TestAnMCPToolReportsProgressThroughNginxAndOutlastsTheWriteTimeout(t *testing.T) {
	const writeTimeout = 2 * time.Second
	site := newMCPSite(t, writeTimeout)
	site.exportTakes = writeTimeout + 100*time.Millisecond
	site.export(t)
}

func TestAnMCPServerRefusesAPageThatItDoesNotList(t *testing.T) {
	site := newMCPSite(t, 0)
	for origin, want := range map[string]int{
		"https://client.example.com": http.StatusUnauthorized, // which is from the guard
		"https://other.example.com":  http.StatusForbidden,
		mcpBase:                      http.StatusForbidden, // the same as Host, as after DNS rebinding, so CORS lets it pass
	} {
		if got, _ := site.ask(t, http.MethodPost, http.Header{"Origin": {origin}}); got != want {
			t.Errorf("%s: got %d, want %d", origin, got, want)
		}
	}
}

// headerSpy notes the names of the headers that a client sets.
type headerSpy struct {
	http.RoundTripper
	names *sync.Map
}

func (s headerSpy) RoundTrip(r *http.Request) (*http.Response, error) {
	for name := range r.Header {
		s.names.Store(name, true)
	}
	return s.RoundTripper.RoundTrip(r)
}

func TestCORSAllowsWhatAnMCPClientSendsAndShowsItTheChallenge(t *testing.T) {
	site := newMCPSite(t, 0)
	_, preflight := site.ask(t, http.MethodOptions, http.Header{"Origin": {"https://client.example.com"}})
	_, refusal := site.ask(t, http.MethodPost, http.Header{"Origin": {"https://client.example.com"}})
	rig.WantText(t, refusal.Get("Access-Control-Expose-Headers"), "Www-Authenticate")

	var sent sync.Map
	site.client.Transport = headerSpy{site.client.Transport, &sent}
	site.export(t)
	if _, found := sent.Load("Mcp-Param-Region"); !found {
		t.Error("the client put no parameter in a header")
	}
	for name := range sent.Range {
		if name != "Accept" { // which a browser may always send
			rig.WantText(t, preflight.Get("Access-Control-Allow-Headers"), name.(string))
		}
	}
}
