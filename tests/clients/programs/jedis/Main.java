import java.util.Arrays;
import java.util.Scanner;
import java.util.Set;
import java.util.function.ToLongFunction;
import java.util.stream.Collectors;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.Jedis;
import redis.clients.jedis.JedisCluster;
import redis.clients.jedis.JedisSentinelPool;

@SuppressWarnings("deprecation")
public class Main {
    static ToLongFunction<String> connect(String mode, Set<String> addresses) {
        var servers = addresses.stream().map(HostAndPort::from).collect(Collectors.toSet());
        if (mode.equals("cluster")) {
            return new JedisCluster(servers)::incr;
        }
        if (mode.equals("sentinel")) {
            var pool = new JedisSentinelPool("main", addresses);
            return key -> {
                try (var jedis = pool.getResource()) {
                    return jedis.incr(key);
                }
            };
        }
        return new Jedis(servers.iterator().next())::incr;
    }

    public static void main(String[] args) {
        var addresses = Arrays.stream(args).skip(1).map(port -> "127.0.0.1:" + port).collect(Collectors.toSet());
        var increment = connect(args[0], addresses);
        for (var input = new Scanner(System.in); input.hasNextLine(); ) {
            try {
                System.out.println(increment.applyAsLong(input.nextLine()));
            } catch (RuntimeException error) {
                System.out.println("error " + error.toString().replace('\n', ' '));
            }
        }
        System.exit(0);
    }
}
