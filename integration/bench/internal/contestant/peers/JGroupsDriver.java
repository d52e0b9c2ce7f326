import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Instant;
import java.util.Arrays;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.concurrent.locks.LockSupport;
import org.jgroups.JChannel;
import org.jgroups.Message;
import org.jgroups.View;

/**
 * One member of a benchmark, on the stock udp.xml stack of JGroups.
 * An Adapter hides what differs between its versions.
 * The Go driver documents the arguments, the commands and the messages.
 */
public final class JGroupsDriver extends Adapter {
    private static final int HEADER = 20, OFFSETS = 256;

    private final int self, size;
    private final byte[] pattern;
    private final AtomicLongArray counts; // each sender's messages come on one thread at a time
    private final ConcurrentLinkedQueue<Long> latencies = new ConcurrentLinkedQueue<>();
    private final JChannel channel = new JChannel("udp.xml");
    private long sent;

    private JGroupsDriver(int self, int members, int size) throws Exception {
        this.self = self;
        this.size = size;
        counts = new AtomicLongArray(members);
        pattern = new byte[size + OFFSETS];
        for (int i = 0, x = 1; i < pattern.length; i++) {
            x = x * 1664525 + 1013904223;
            pattern[i] = (byte) (x >>> 24);
        }
    }

    public static void main(String[] args) throws Exception {
        Thread.setDefaultUncaughtExceptionHandler((thread, e) -> fail(e.toString()));
        JGroupsDriver driver = new JGroupsDriver(
                Integer.parseInt(args[0]), Integer.parseInt(args[1]), Integer.parseInt(args[2]));
        driver.channel.setReceiver(driver);
        driver.channel.connect("bench");
        BufferedReader in = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = in.readLine()) != null; ) {
            driver.obey(line.split(" "));
        }
        Runtime.getRuntime().halt(0);
    }

    private void obey(String[] words) {
        long[] n = Arrays.stream(words).skip(1).mapToLong(Long::parseLong).toArray();
        StringBuilder reply = new StringBuilder(words[0]);
        switch (words[0]) {
            case "flood":
                new Thread(() -> flood(n[0])).start();
                return;
            case "pace":
                new Thread(() -> pace(n[0], n[1], n[2])).start();
                return;
            case "mark":
                reply.append(' ').append(now()).append(" 0"); // this stack has no total order
                for (int i = 0; i < counts.length(); i++) {
                    reply.append(' ').append(counts.get(i));
                }
                break;
            case "latencies":
                for (Long latency; (latency = latencies.poll()) != null; ) {
                    reply.append(' ').append(latency);
                }
                break;
            default:
                fail("unknown command " + words[0]);
        }
        System.out.println(reply);
    }

    private void flood(long duration) {
        for (long start = System.nanoTime(); System.nanoTime() - start < duration; ) {
            send(0);
        }
        System.out.println("sent " + sent);
    }

    private void pace(long count, long gap, long delay) {
        for (long due = System.nanoTime() + delay; count > 0; count--, due += gap) {
            for (long wait; (wait = due - System.nanoTime()) > 0; ) {
                LockSupport.parkNanos(wait);
            }
            send(now());
        }
        System.out.println("sent " + sent);
    }

    private void send(long stamp) {
        // JGroups keeps the array for retransmission, so each message needs its own.
        ByteBuffer msg = ByteBuffer.allocate(size).order(ByteOrder.LITTLE_ENDIAN);
        msg.putInt(self).putLong(sent).putLong(stamp).put(pattern, (int) (sent % OFFSETS), size - HEADER);
        try {
            channel.send(toAll(msg.array()));
        } catch (Exception e) {
            fail("send: " + e);
        }
        sent++;
    }

    @Override
    public void receive(Message message) {
        if (message.getLength() != size) {
            fail("message of " + message.getLength() + " bytes");
        }
        byte[] data = arrayOf(message);
        int start = message.getOffset();
        ByteBuffer header = ByteBuffer.wrap(data, start, HEADER).order(ByteOrder.LITTLE_ENDIAN);
        int from = header.getInt();
        long seq = header.getLong(), stamp = header.getLong();
        if (from < 0 || from >= counts.length() || seq != counts.get(from)) {
            fail("message " + seq + " from sender " + from + " is out of order");
        }
        int offset = (int) (seq % OFFSETS);
        if (!Arrays.equals(data, start + HEADER, start + size, pattern, offset, offset + size - HEADER)) {
            fail("message " + seq + " from sender " + from + " is damaged");
        }
        if (stamp != 0 && from != self) {
            latencies.add(now() - stamp);
        }
        counts.lazySet(from, seq + 1);
    }

    @Override
    public void viewAccepted(View view) {
        System.out.println("view " + view.size());
    }

    private static long now() {
        Instant t = Instant.now();
        return t.getEpochSecond() * 1_000_000_000L + t.getNano();
    }

    private static void fail(String why) {
        System.err.println(why);
        Runtime.getRuntime().halt(1);
    }
}
