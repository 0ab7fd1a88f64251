import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisURI;
import io.lettuce.core.api.sync.RedisStringCommands;
import io.lettuce.core.cluster.ClusterClientOptions;
import io.lettuce.core.cluster.ClusterTopologyRefreshOptions;
import io.lettuce.core.cluster.RedisClusterClient;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Scanner;

public class Main {
    static final Duration TIMEOUT = Duration.ofSeconds(10);

    static RedisURI server(int port) {
        return RedisURI.builder().withHost("127.0.0.1").withPort(port).withTimeout(TIMEOUT).build();
    }

    static RedisStringCommands<String, String> connect(String mode, List<Integer> ports) {
        if (mode.equals("cluster")) {
            var client = RedisClusterClient.create(ports.stream().map(Main::server).toList());
            var refresh = ClusterTopologyRefreshOptions.builder().enablePeriodicRefresh(Duration.ofSeconds(2)).build();
            client.setOptions(ClusterClientOptions.builder().topologyRefreshOptions(refresh).build());
            return client.connect().sync();
        }
        if (mode.equals("sentinel")) {
            var sentinels = RedisURI.builder().withSentinelMasterId("main").withTimeout(TIMEOUT);
            ports.forEach(port -> sentinels.withSentinel("127.0.0.1", port));
            return RedisClient.create(sentinels.build()).connect().sync();
        }
        return RedisClient.create(server(ports.get(0))).connect().sync();
    }

    public static void main(String[] args) {
        var commands = connect(args[0], Arrays.stream(args).skip(1).map(Integer::valueOf).toList());
        for (var input = new Scanner(System.in); input.hasNextLine(); ) {
            try {
                System.out.println(commands.incr(input.nextLine()));
            } catch (RuntimeException error) {
                System.out.println("error " + error.toString().replace('\n', ' '));
            }
        }
        System.exit(0);
    }
}
