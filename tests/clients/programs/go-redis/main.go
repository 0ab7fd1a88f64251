// Increments the key on each line of its input, with go-redis.
package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"time"

	"github.com/redis/go-redis/v9"
)

func connect(mode string, addresses []string) redis.Cmdable {
	switch mode {
	case "cluster":
		return redis.NewClusterClient(&redis.ClusterOptions{Addrs: addresses, ClusterStateReloadInterval: 2 * time.Second})
	case "sentinel":
		return redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "main", SentinelAddrs: addresses})
	default:
		return redis.NewClient(&redis.Options{Addr: addresses[0]})
	}
}

func main() {
	var addresses []string
	for _, port := range os.Args[2:] {
		addresses = append(addresses, "127.0.0.1:"+port)
	}
	client := connect(os.Args[1], addresses)
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		if value, err := client.Incr(context.Background(), input.Text()).Result(); err != nil {
			fmt.Printf("error %q\n", err)
		} else {
			fmt.Println(value)
		}
	}
}
