package ginmachine

import (
	"net"
	"net/http"
	"net/netip"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/budget"
)

// origin is where a token came from. Its parts are read only when an opaque
// token needs a call. The zero value stands for every caller of Verify.
type origin struct {
	request *http.Request
	gin     *gin.Context // nil outside a guard
}

// addresses returns the peer, which nobody can forge, and the client that the
// peer speaks for by Gin's rules, which by default believe anyone.
func (o origin) addresses() budget.Origin {
	if o.request == nil {
		return budget.Origin{}
	}
	host, _, err := net.SplitHostPort(o.request.RemoteAddr)
	if err != nil { // a middleware may have put a bare address there
		host = o.request.RemoteAddr
	}
	client := host
	if o.gin != nil {
		client = o.gin.ClientIP()
	}
	return budget.Origin{Peer: network(host), Client: network(client)}
}

// network takes an IPv6 /64 for one address, since one host commonly has all of it.
func network(host string) netip.Addr {
	ip, _ := netip.ParseAddr(host) // the zero Addr stands for all that have none
	ip = ip.Unmap()
	if ip.Is6() {
		return netip.PrefixFrom(ip, 64).Masked().Addr()
	}
	return ip
}
