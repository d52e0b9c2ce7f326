import org.jgroups.BytesMessage;
import org.jgroups.Message;
import org.jgroups.Receiver;

/** What the driver needs of JGroups 5. */
abstract class Adapter implements Receiver {
    static Message toAll(byte[] data) {
        return new BytesMessage(null, data);
    }

    static byte[] arrayOf(Message message) {
        return message.getArray();
    }
}
