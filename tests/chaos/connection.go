package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"
)

const replyTimeout = 3 * nodeTimeout

// A refusal is an error reply: the command has not run.
type refusal string

func (r refusal) Error() string { return string(r) }

type connection struct {
	net.Conn
	reader *bufio.Reader
}

func dial(address string) (*connection, error) {
	socket, err := net.DialTimeout("tcp", address, replyTimeout)
	if err != nil {
		return nil, err
	}
	return &connection{socket, bufio.NewReader(socket)}, nil
}

// call returns a status, a number or a string, or those of an array with spaces between. Nil is the empty string.
func (c *connection) call(words ...string) (string, error) {
	request := fmt.Appendf(nil, "*%d\r\n", len(words))
	for _, word := range words {
		request = fmt.Appendf(request, "$%d\r\n%s\r\n", len(word), word)
	}
	must(c.SetDeadline(time.Now().Add(replyTimeout)))
	if _, err := c.Write(request); err != nil {
		return "", err
	}
	return c.receive()
}

func (c *connection) receive() (string, error) {
	line, err := c.reader.ReadString('\n')
	if err != nil {
		return "", err
	}
	text := strings.TrimSuffix(line[1:], "\r\n")
	switch line[0] {
	case '-':
		return "", refusal(text)
	case '*':
		count, err := strconv.Atoi(text)
		elements := make([]string, max(count, 0))
		for index := 0; err == nil && index < count; index++ {
			elements[index], err = c.receive()
		}
		return strings.Join(elements, " "), err
	case '$':
		length, err := strconv.Atoi(text)
		if err != nil || length < 0 {
			return "", err
		}
		bulk := make([]byte, length+2)
		_, err = io.ReadFull(c.reader, bulk)
		return string(bulk[:length]), err
	}
	return text, nil
}

// ask returns the reply, or nothing if there is any error.
func (n *node) ask(words ...string) string {
	c, err := dial(n.address())
	if err != nil {
		return ""
	}
	defer c.Close()
	reply, _ := c.call(words...)
	return reply
}
