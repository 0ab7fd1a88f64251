import java.util.Arrays;
import java.util.Scanner;
import redis.clients.jedis.JedisShardInfo;
import redis.clients.jedis.ShardedJedis;

@SuppressWarnings("deprecation")
public class Main {
    public static void main(String[] args) {
        var shards = Arrays.stream(args).skip(1).map(port -> new JedisShardInfo("127.0.0.1", Integer.parseInt(port)));
        try (var jedis = new ShardedJedis(shards.toList())) {
            for (var input = new Scanner(System.in); input.hasNextLine(); ) {
                System.out.println(jedis.incr(input.nextLine()));
            }
        }
    }
}
