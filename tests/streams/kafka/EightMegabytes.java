import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.AlterConfigPolicy;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** The policy of a managed cluster: no topic may allow more than 8 MB. */
public class EightMegabytes implements CreateTopicPolicy, AlterConfigPolicy {
    public void validate(CreateTopicPolicy.RequestMetadata request) {
        check(request.configs());
    }

    public void validate(AlterConfigPolicy.RequestMetadata request) {
        check(request.configs());
    }

    private static void check(Map<String, String> settings) {
        String limit = settings.get("max.message.bytes");
        if (limit != null && Long.parseLong(limit) > 8_000_000) {
            throw new PolicyViolationException("max.message.bytes may be at most 8000000");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
