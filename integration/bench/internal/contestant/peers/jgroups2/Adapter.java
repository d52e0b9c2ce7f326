import org.jgroups.Message;
import org.jgroups.ReceiverAdapter;

/** What the driver needs of JGroups 2, 3 and 4. */
abstract class Adapter extends ReceiverAdapter {
    static Message toAll(byte[] data) {
        Message message = new Message();
        message.setBuffer(data);
        return message;
    }

    static byte[] arrayOf(Message message) {
        return message.getRawBuffer();
    }
}
