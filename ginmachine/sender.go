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
type sender struct {
	request *http.Request
	gin     *gin.Context // nil outside a guard
}

// addresses returns the peer, which nobody can forge, and the client that the
// peer speaks for by Gin's rules, which by default believe anyone.
func (s sender) addresses() budget.Sender {
	if s.request == nil {
		return budget.Sender{}
	}
	host, _, err := net.SplitHostPort(s.request.RemoteAddr)
	if err != nil { // a middleware may have put a bare address there
		host = s.request.RemoteAddr
	}
	client := host
	if s.gin != nil {
		client = s.gin.ClientIP()
	}
	return budget.Sender{Peer: network(host), Client: network(client)}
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
